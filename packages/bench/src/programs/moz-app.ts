import { runApp } from '../app.js';
import { mozBridge } from '../bridges/moz.js';

void runApp(mozBridge);
