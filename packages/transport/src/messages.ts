/**
 * Links over channels that carry messages: ports and WebSockets.
 *
 * Each batch is posted as a fresh buffer of exactly its size. Cloning a view clones the whole buffer behind it,
 * which would hand over other bytes. Nothing is transferred, because Electron's ports cannot.
 */
import { isMap, MAX_BATCH_BYTES } from '../../protocol/src/index.js';
import { isArrayBuffer, viewBytes } from './bytes.js';
import type { Transport, TransportSink } from './transport.js';

/** A DOM `MessagePort`, or one from `node:worker_threads`. */
export interface DomPort {
  postMessage(message: Uint8Array): void;
  addEventListener(type: string, listener: (event: unknown) => void): void;
  start(): void;
  close(): void;
}

/** Electron's `MessagePortMain`. It also fits the declared type of a `node:worker_threads` port. */
export interface EmitterPort {
  postMessage(message: Uint8Array): void;
  on(type: 'message', listener: (event: unknown) => void): unknown;
  on(type: 'close', listener: () => void): unknown;
  start(): void;
  close(): void;
}

/** A browser `WebSocket`, or one from the `ws` package. */
export interface WebSocketLike {
  binaryType: string;
  readonly readyState: number;
  send(data: Uint8Array<ArrayBuffer>): void;
  addEventListener(type: 'message' | 'open' | 'close' | 'error', listener: (event: unknown) => void): void;
  close(): void;
  pause?(): void;
  resume?(): void;
}

export type MessageChannelEnd = DomPort | EmitterPort | WebSocketLike;

function deliver(sink: TransportSink, event: unknown): void {
  const data = isMap(event) ? event.data : undefined;
  const bytes = viewBytes(data);
  // The sender could change shared memory between our check and our use.
  if (!bytes || !isArrayBuffer(bytes.buffer)) sink.invalid('a message is not a buffer of bytes');
  else if (bytes.length > MAX_BATCH_BYTES) sink.invalid(`a message is over the limit of ${MAX_BATCH_BYTES} bytes`);
  else sink.data(bytes);
}

function portTransport(port: (DomPort | EmitterPort) & { ref?(): void; unref?(): void }): Transport {
  return {
    queued: undefined,
    start(sink) {
      if ('addEventListener' in port) {
        port.addEventListener('message', (event) => deliver(sink, event));
        port.addEventListener('messageerror', () => sink.invalid('a message could not be read'));
        port.addEventListener('close', () => sink.closed());
      } else {
        port.on('message', (event) => deliver(sink, event));
        port.on('close', () => sink.closed());
      }
      port.start();
    },
    send: (batch) => port.postMessage(new Uint8Array(batch)),
    setRef: (ref) => (ref ? port.ref?.() : port.unref?.()),
    close: () => port.close(),
  };
}

const CONNECTING = 0;
const OPEN = 1;

function webSocketTransport(socket: WebSocketLike): Transport {
  const early: Uint8Array<ArrayBuffer>[] = [];
  return {
    // `bufferedAmount` falls without an event to say so, which makes it no use for waking a sender.
    queued: undefined,
    start(sink) {
      // The `ws` package would copy each message to make an ArrayBuffer; its Buffers do as they are.
      if (socket.binaryType !== 'nodebuffer') socket.binaryType = 'arraybuffer';
      socket.addEventListener('open', () => {
        for (const batch of early.splice(0)) socket.send(batch);
      });
      socket.addEventListener('message', (event) => deliver(sink, event));
      socket.addEventListener('error', () => sink.closed());
      socket.addEventListener('close', () => sink.closed());
      if (socket.readyState > OPEN) sink.closed();
    },
    send(batch) {
      if (socket.readyState === OPEN) socket.send(new Uint8Array(batch));
      else if (socket.readyState === CONNECTING) early.push(new Uint8Array(batch));
    },
    setPaused: (paused) => (paused ? socket.pause?.() : socket.resume?.()),
    close() {
      socket.resume?.();
      socket.close();
    },
  };
}

export function messageTransport(channel: MessageChannelEnd): Transport {
  return 'postMessage' in channel ? portTransport(channel) : webSocketTransport(channel);
}
