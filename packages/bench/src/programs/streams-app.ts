import { runApp } from '../app.js';
import { bareStreams } from '../bridges/bare-streams.js';
import { directBridge } from '../bridges/direct.js';

void runApp(() => directBridge(bareStreams()));
