// The shared suite's adapter for Direct Sockets. It uses nothing but the public API.
import { deferred } from '../../../testing/wait.js';
import { createDirectSockets } from '../../src/direct/index.js';

const ignore = () => {};

/** `makeProbe` gets the controls. `cancelConnect` is how a socket that has not opened is aborted. */
function drive(socket, { allowHalfOpen, cancelConnect }, makeProbe) {
  let reader;
  let writer;
  let paused;
  const end = () => writer.close().catch(ignore);
  const stopReading = () => reader.cancel().catch(ignore);
  const probe = makeProbe({
    write: (bytes) => writer.write(bytes).catch(ignore),
    end,
    close: () => void [stopReading(), end()],
    abort: () => (writer ? void [stopReading(), writer.abort().catch(ignore)] : cancelConnect()),
    pause: () => {
      paused ??= deferred();
    },
    resume: () => {
      paused?.resolve();
      paused = undefined;
    },
    startTls: (options) => socket.upgradeToSecure(options),
  });
  const read = async ({ readable, writable }) => {
    [reader, writer] = [readable.getReader(), writable.getWriter()];
    probe.open();
    for (;;) {
      const { value, done } = await reader.read();
      while (paused && !done) await paused.promise;
      if (done) break;
      probe.data(value);
    }
    if (allowHalfOpen) probe.end();
    else end();
  };
  socket.opened.then(read).catch(ignore);
  socket.closed.then(
    () => probe.close(),
    (error) => probe.close(error.name === 'AbortError' ? undefined : error),
  );
}

export function directFace(link) {
  const { TCPSocket, TCPServerSocket, UDPSocket } = createDirectSockets(link);
  const secure = (tls) => ({ useSecureTransport: Boolean(tls), ...tls });
  return {
    connect(host, port, { tls, allowHalfOpen }, probe) {
      const connecting = new AbortController();
      const socket = new TCPSocket(host, port, { noDelay: true, signal: connecting.signal, ...secure(tls) });
      let controls;
      drive(socket, { allowHalfOpen, cancelConnect: () => connecting.abort() }, (given) => {
        controls = given;
        return probe;
      });
      return controls;
    },
    async listen(port, { tls }, accept) {
      const server = new TCPServerSocket('127.0.0.1', { localPort: port || undefined, ...secure(tls) });
      const { readable, localPort } = await server.opened;
      const reader = readable.getReader();
      (async () => {
        for (let next = await reader.read(); !next.done; next = await reader.read()) drive(next.value, {}, accept);
      })().catch(ignore);
      return { port: localPort, close: () => reader.cancel().then(() => server.closed) };
    },
    async bind(port, onMessage) {
      const socket = new UDPSocket({ localAddress: '127.0.0.1', localPort: port || undefined });
      const { readable, writable, localPort } = await socket.opened;
      const [reader, writer] = [readable.getReader(), writable.getWriter()];
      (async () => {
        for (let next = await reader.read(); !next.done; next = await reader.read()) {
          onMessage(next.value.data, next.value.remoteAddress, next.value.remotePort);
        }
      })().catch(ignore);
      return {
        port: localPort,
        send: (data, remoteAddress, remotePort) => writer.write({ data, remoteAddress, remotePort }),
        close: () => Promise.allSettled([reader.cancel(), writer.close()]),
      };
    },
  };
}
