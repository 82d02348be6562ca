/** Node's TLS and HTTP/2 are C++, and read and write only native streams. This puts one in front of a stream handle. */
import { failed } from '../errors.js';
import { type InnerSocket, type JsStream, newJsStream, OWNER } from './internals.js';
import type { StreamHandle } from './stream-handle.js';
import { SocketReader } from './stream-readers.js';

/** From here on, the handle's input goes to the native stream, and its failures go to `socket`. */
export function nativeStream(handle: StreamHandle, socket: InnerSocket): JsStream {
  const stream = newJsStream();
  // C++ must not hear that a request is done while it is still making it.
  const finishWrite = (request: unknown, error?: Error | null): void =>
    void setImmediate(() => stream.finishWrite(request, error ? failed(Object(error).code) : 0));
  Object.assign(stream, {
    [OWNER]: socket,
    reading: false,
    // Input that is left over when TLS or HTTP/2 has let go of the stream comes here.
    onread: () => {},
    isClosing: () => handle.closed,
    onreadstart: () => handle.setFlowing(true),
    onreadstop: () => handle.setFlowing(false),
    onwrite(request: unknown, chunks: Uint8Array[]): number {
      if (handle.closed) return failed('EPIPE');
      const entries = chunks.map((chunk) => ({ chunk, encoding: 'binary' as const }));
      handle.write(entries, 'binary', (error) => finishWrite(request, error));
      return 0;
    },
    onshutdown: (request: unknown) => handle.shutdown({ oncomplete: () => stream.finishShutdown(request, 0) }),
  });
  handle.divert({
    socket,
    data: (bytes) => void stream.readBuffer(bytes),
    end: () => stream.emitEOF(),
  });
  return stream;
}

const FORWARDED = [
  'getsockname',
  'getpeername',
  'setNoDelay',
  'setKeepAlive',
  'ref',
  'unref',
  'close',
  'reset',
] as const;

/** HTTP/2 takes over the socket's own handle, so there the native stream has to become that handle. */
export function becomeNative(handle: StreamHandle, socket: InnerSocket): void {
  const { reading } = handle;
  const reader = new SocketReader(socket, handle);
  // HTTP/2 passes the end of the input on to the socket, as a read without a buffer.
  const onread = (buffer: ArrayBuffer | undefined): void => {
    if (!buffer) reader.end();
  };
  const stream = Object.assign(nativeStream(handle, socket), { reading, onread });
  for (const name of FORWARDED) Reflect.set(stream, name, handle[name].bind(handle));
  socket._handle = stream;
  handle.setFlowing(reading);
}
