import { runApp } from '../app.js';
import { netBridge } from '../bridges/net.js';

void runApp(netBridge);
