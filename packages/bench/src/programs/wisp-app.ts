import { runApp } from '../app.js';
import { wispBridge } from '../bridges/wisp.js';

void runApp(({ wispPort = 0 }) => wispBridge(wispPort));
