/** How a launched child finds its link. The protocol document specifies `PORTWARDEN_LINK`. */
import { createReadStream, writeSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { type Transport, toTransport } from '../../../transport/src/index.js';
import { PipeTransport } from '../../../transport/src/node/pipe.js';

export interface LaunchedChannel {
  readonly transport: Transport;
  /** Pushes out what is queued, for a process that is exiting. */
  flushSync(): void;
}

const LINK_FD = 3;
const MOVED_STDIN_FD = 4;

/** Blocks until the host has it all, which also covers an exit right after. The host always reads soon. */
function writeAll(bytes: Uint8Array): void {
  for (let at = 0; at < bytes.length; ) {
    try {
      at += writeSync(LINK_FD, bytes, at);
    } catch (error) {
      // On any other error the host has gone, and the end of stdin will say so.
      if (Object(error).code !== 'EAGAIN') return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

/**
 * Under Node's permission model no socket object can be made for a descriptor, but stdin is exempt.
 * So frames come in on stdin and go out on descriptor 3, and the app's own stdin has moved to 4.
 */
function splitChannel(): LaunchedChannel {
  const readable = process.stdin;
  let moved: unknown;
  Object.defineProperty(process, 'stdin', {
    configurable: true,
    enumerable: true,
    get: () => (moved ??= createReadStream('', { fd: MOVED_STDIN_FD })),
  });
  const unused = { on() {}, write() {}, end: (done: () => void) => done(), destroy() {}, writableLength: 0 };
  return { transport: { ...toTransport({ readable, writable: unused }), send: writeAll }, flushSync() {} };
}

export function launchedChannel(setting: string | undefined): LaunchedChannel {
  if (setting === 'split') return splitChannel();
  const fd = /^fd:(\d+)$/.exec(setting ?? '')?.[1];
  if (fd === undefined)
    throw new Error('PORTWARDEN_LINK must be "fd:N" or "split": start the app with `portwarden run`');
  const transport = new PipeTransport((onread) => new Socket({ fd: Number(fd), onread } as SocketConstructorOpts));
  return { transport, flushSync: () => transport.flushSync() };
}
