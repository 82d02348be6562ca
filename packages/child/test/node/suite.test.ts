// The shared socket suite, over the modules that `createNodeModules` returns. TLS is Node's own, over their sockets.
import { once } from 'node:events';
import tls from 'node:tls';
import { socketSuite } from '../../../testing/suite/index.js';
import { createNodeModules } from '../../src/node/index.js';

/** `attach` has the probe hear of one socket, until STARTTLS puts another in its place. */
function drive(first, getProbe, servername) {
  let socket;
  let error;
  const attach = (next) => {
    socket = next;
    const heard = (name, tell) => next.on(name, (value) => socket === next && tell(value));
    heard('data', (bytes) => probe.data(bytes));
    heard('end', () => probe.end());
    heard('error', (given) => (error ??= given));
    heard('close', () => probe.close(error));
  };
  const ready = (resolve) => {
    const done = () => resolve(void socket.off('drain', done).off('close', done));
    socket.on('drain', done).on('close', done);
  };
  let waiting;
  const controls = {
    write(bytes) {
      if (socket.write(bytes) || socket.destroyed) return undefined;
      waiting ??= new Promise(ready).then(() => (waiting = undefined));
      return waiting;
    },
    end: () => void socket.end(),
    close: () => socket.destroySoon(),
    abort: () => void socket.destroy(),
    pause: () => void socket.pause(),
    resume: () => void socket.resume(),
    startTls: (options) => attach(tls.connect({ ...options, socket, servername })),
  };
  const probe = getProbe(controls);
  attach(first);
  return controls;
}

function nodeFace(link) {
  const { net, dgram } = createNodeModules(link);
  return {
    connect(host, port, { tls: secure, allowHalfOpen }, probe) {
      const plain = net.connect({ host, port, allowHalfOpen });
      const socket = secure ? tls.connect({ ...secure, socket: plain, host }) : plain;
      socket.once(secure ? 'secureConnect' : 'connect', () => probe.open());
      return drive(socket, () => probe, host);
    },
    async listen(port, { tls: secure }, accept) {
      const server = net.createServer((socket) =>
        drive(secure ? new tls.TLSSocket(socket, { isServer: true, ...secure }) : socket, accept),
      );
      await once(server.listen(port, '127.0.0.1'), 'listening');
      return { port: server.address().port, close: () => void server.close() };
    },
    async bind(port, onMessage) {
      const socket = dgram.createSocket('udp4', (bytes, from) => onMessage(bytes, from.address, from.port));
      await once(socket.bind(port, '127.0.0.1'), 'listening');
      const send = (bytes, host, to) =>
        new Promise((resolve, reject) => socket.send(bytes, to, host, (error) => (error ? reject(error) : resolve())));
      return { port: socket.address().port, send, close: () => void socket.close() };
    },
  };
}

socketSuite('node:net and node:dgram', nodeFace);
