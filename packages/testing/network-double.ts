// Keeps a broker under test on loopback: any other address goes to a double that sends nothing.
import { nodeDriver } from '../host/src/driver/node-driver.js';

const isLoopback = (address) => address.startsWith('127.') || address === '::1';

/** A dial beyond loopback never completes, and a datagram there vanishes. `dials` and `datagrams` list what was tried. */
export function confinedDriver(roots = [], options = {}) {
  const real = nodeDriver(roots, options);
  const dials = [];
  const datagrams = [];
  return {
    ...real,
    dials,
    datagrams,
    dial(request, done) {
      const dial = { ...request, cancelled: false, fail: (error) => done(error) };
      dials.push(dial);
      const cancel = isLoopback(request.address) ? real.dial(request, done) : () => {};
      return () => {
        dial.cancelled = true;
        cancel();
      };
    },
    async bind(request, sink) {
      const socket = await real.bind(request, sink);
      const send = socket.send.bind(socket);
      socket.send = (payload, to, done) => {
        const address = to?.address ?? socket.status.remoteAddress;
        datagrams.push({ address, port: to?.port, length: payload.length });
        if (isLoopback(address)) send(payload, to, done);
        else process.nextTick(done);
      };
      return socket;
    },
  };
}

/** `table` maps a name to its addresses, or to a function that gives them. `asked` lists every lookup. */
export function tableResolver(table = {}) {
  const resolver = async (name, options) => {
    resolver.asked.push(name);
    const entry = table[name];
    if (!entry) throw Object.assign(new Error('no such name'), { code: 'ENOTFOUND' });
    return typeof entry === 'function' ? entry(options) : entry;
  };
  resolver.asked = [];
  return resolver;
}
