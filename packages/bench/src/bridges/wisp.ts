/**
 * wisp-js has no drain event, so this waits on the protocol's own flow control, at its full 128 packets.
 * It has no open event either: a stream may be written at once, which saves it a round trip in every dial.
 */
import { client } from '@mercuryworkshop/wisp-js/client';
import { type Bridge, type Handlers, HOST, type Wire } from '../bridge.js';

/** The protocol's credit leaves out what is still in the WebSocket, so that queue needs a bound of its own. */
const SOCKET_BYTES = 8 * 1024 * 1024;

export async function wispBridge(serverPort: number): Promise<Bridge> {
  const connection = new client.ClientConnection(`ws://${HOST}:${serverPort}/`);
  await new Promise<void>((resolve) => {
    connection.onopen = resolve;
  });
  const open = async (type: 'tcp' | 'udp', port: number, { data, drain }: Handlers): Promise<Wire> => {
    const stream = connection.create_stream(HOST, port, type);
    stream.onmessage = data;
    let waiting = false;
    const hasRoom = (): boolean => stream.buffer_size > 0 && connection.ws.bufferedAmount < SOCKET_BYTES;
    const wake = (): void => {
      if (!waiting) return;
      waiting = !hasRoom();
      if (!waiting) drain?.();
      else if (stream.buffer_size > 0) setTimeout(wake, 1);
    };
    if (drain) {
      const received = stream.continue_received.bind(stream);
      stream.continue_received = (size) => {
        received(size);
        wake();
      };
    }
    const send = (bytes: Uint8Array): boolean => {
      stream.send(bytes);
      waiting = drain !== undefined && !hasRoom();
      if (waiting) wake();
      return !waiting;
    };
    return { send, close: () => stream.close() };
  };
  return {
    connect: (port, handlers) => open('tcp', port, handlers),
    udp: (port, handlers) => open('udp', port, handlers),
  };
}
