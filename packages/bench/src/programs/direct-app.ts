import { runApp } from '../app.js';
import { directBridge } from '../bridges/direct.js';

void runApp(() => directBridge());
