// The suite's adapters for `navigator.mozTCPSocket` and for Gecko's constructors.
import { createMozSockets } from '../../child/src/moz/index.js';
import { event } from '../wait.js';

function controls(socket) {
  return {
    write(bytes) {
      if (socket.readyState !== 'open' || socket.send(bytes)) return undefined;
      return Promise.race([event(socket, 'drain'), event(socket, 'close')]);
    },
    end: () => socket.halfClose(),
    close: () => socket.close(),
    abort: () => socket.closeImmediately(),
    pause: () => socket.suspend(),
    resume: () => socket.resume(),
    startTls: (options) => socket.upgradeToSecure(options),
  };
}

function watch(socket, probe) {
  let error;
  socket.onopen = () => probe.open();
  socket.ondata = ({ data }) => probe.data(new Uint8Array(data));
  socket.onhalfclose = () => probe.end();
  socket.onerror = ({ data }) => (error = data);
  socket.onclose = () => probe.close(error);
}

function adapter(UDPSocket, open, listen) {
  const settings = ({ tls, allowHalfOpen }) => ({
    binaryType: 'arraybuffer',
    allowHalfOpen,
    useSecureTransport: Boolean(tls),
    ...tls,
  });
  return {
    connect(host, port, options, probe) {
      const socket = open(host, port, settings(options));
      watch(socket, probe);
      return controls(socket);
    },
    async listen(port, options, accept) {
      const server = listen(port, { localAddress: '127.0.0.1', ...settings(options) });
      server.onconnect = ({ socket }) => watch(socket, accept(controls(socket)));
      return { port: (await server.opened).localPort, close: () => server.close() };
    },
    async bind(port, onMessage) {
      const socket = new UDPSocket({ localAddress: '127.0.0.1', localPort: port || undefined, addressReuse: false });
      socket.onmessage = ({ data, remoteAddress, remotePort }) =>
        onMessage(new Uint8Array(data), remoteAddress, remotePort);
      await socket.opened;
      // A failed datagram fires `error`, before `bufferedAmount` is seen to be 0.
      const send = async (bytes, host, to) => {
        let failure;
        socket.onerror = ({ data }) => (failure = data);
        socket.send(bytes, host, to);
        do await new Promise((resolve) => setTimeout(resolve, 1));
        while (socket.bufferedAmount > 0);
        if (failure) throw failure;
      };
      return { port: socket.localPort, send, close: () => socket.close() };
    },
  };
}

export function mozFace(link) {
  const { mozTCPSocket, UDPSocket } = createMozSockets(link);
  return adapter(UDPSocket, mozTCPSocket.open, mozTCPSocket.listen);
}

export function geckoFace(link) {
  const { TCPSocket, TCPServerSocket, UDPSocket } = createMozSockets(link);
  return adapter(
    UDPSocket,
    (...args) => new TCPSocket(...args),
    (...args) => new TCPServerSocket(...args),
  );
}
