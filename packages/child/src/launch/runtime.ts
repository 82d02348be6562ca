/**
 * Runs before a launched app, through `node --require`: opens the link, installs the globals and brokers Node's modules.
 * It is bundled into one file, because the sandbox shows the app nothing else of Portwarden.
 */
import { isMainThread } from 'node:worker_threads';
import { handleOf } from '../core/handle.js';
import { ChildLink } from '../core/link.js';
import { installGlobals } from '../globals.js';
import { install } from '../node/install.js';
import { launchedChannel } from './channel.js';
import { deliverOutput } from './exit.js';
import { releaseStdinWhenPaused, standInForUser } from './surroundings.js';

/** Time for the app's error handlers to run after the host has gone. */
const ORPHAN_GRACE_MS = 500;

/** Node's own message gives no hint that the package may well be there, outside what the app can see. */
function explainMissingPackage(error: unknown): void {
  if (!/^(ERR_)?MODULE_NOT_FOUND$/.test(String(Object(error).code))) return;
  console.error('portwarden: a sandboxed app sees only its own folder: install packages there, or use --allow-read');
}

function boot(): void {
  const { PORTWARDEN_LINK: setting, PORTWARDEN_GLOBALS: socketGlobals, PORTWARDEN_STDIN: stdin } = process.env;
  // The link is this process's alone. Processes that the app forks must not load this file and take it.
  delete process.env.PORTWARDEN_LINK;
  delete process.env.PORTWARDEN_GLOBALS;
  delete process.env.PORTWARDEN_STDIN;
  const flag = process.execArgv.indexOf('--require');
  if (flag >= 0) process.execArgv.splice(flag, 2);

  const channel = launchedChannel(setting);
  if (stdin === 'terminal') releaseStdinWhenPaused();
  const core = new ChildLink();
  core.start(channel.transport);
  let closedByApp = false;
  const link = handleOf(core);
  link.close = () => {
    closedByApp = true;
    core.close();
  };
  const leave = (): void => {
    channel.stopQueueing();
    deliverOutput(core);
    core.close();
  };
  // The app's own exit listeners may still write, so this one moves to the back whenever another is added.
  process.on('exit', leave);
  process.on('newListener', (event, listener) => {
    if (event === 'exit' && listener !== leave) queueMicrotask(() => process.off('exit', leave).on('exit', leave));
  });
  void core.closed.then((reason) => {
    if (closedByApp) return;
    setTimeout(() => {
      console.error(`portwarden: stopping the app, because ${reason.message}`);
      process.exit(1);
    }, ORPHAN_GRACE_MS).unref();
  });
  process.on('uncaughtExceptionMonitor', explainMissingPackage);
  installGlobals(link, socketGlobals === 'direct' ? 'direct' : 'moz');
  install(core);
}

/** The link is the main thread's. A worker's sockets fail, and say why. */
function bootWorker(): void {
  const core = new ChildLink();
  core.end('sockets are not available in a worker thread: open them in the main thread');
  install(core);
}

standInForUser();
if (isMainThread) boot();
else bootWorker();
