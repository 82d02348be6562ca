/**
 * The host's one use of Node's internals, besides the descriptor that `SocketWriter` writes to.
 *
 * `onread`, which about triples bulk speed, can be given only to a socket's constructor, and `net.Server` offers no
 * way to pass it. So the server's accept callback is replaced by one that constructs the socket itself.
 * Where that callback is not found, the caller falls back on the `connection` event.
 */
import { type OnReadOpts, type Server, Socket, type SocketConstructorOpts } from 'node:net';

export type SocketFactory = (onread: OnReadOpts) => Socket;

/** `server` must be listening. It will no longer count its connections, so `close` does not wait for them. */
export function interceptAccept(server: Server, accept: (make: SocketFactory) => void): void {
  const listening: { onconnection?: unknown } | undefined = Reflect.get(server, '_handle');
  if (typeof listening?.onconnection !== 'function') return;
  listening.onconnection = (failed: number, handle: unknown): void => {
    // A failed accept, such as for want of descriptors, loses that connection and nothing else.
    if (failed) return;
    const options = { handle, allowHalfOpen: true, pauseOnCreate: true, readable: true, writable: true };
    accept((onread) => new Socket({ ...options, onread } as SocketConstructorOpts));
  };
}
