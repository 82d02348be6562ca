/** Started by the runner it is the host, and forks itself as the app. */
import { fork } from 'node:child_process';
import { runApp } from '../app.js';
import { comlinkBridge, serveComlink } from '../bridges/comlink.js';

if (process.send) void runApp(comlinkBridge);
else
  serveComlink(
    fork(__filename, process.argv.slice(2), { serialization: 'advanced' })
      .on('exit', () => process.exit())
      .on('error', () => {}),
  );
