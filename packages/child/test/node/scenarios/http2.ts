import { connect, createSecureServer, createServer } from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { collect, MIB, next, pattern } from './kit.js';

const host = '127.0.0.1';
const echo = (incoming, response) => incoming.pipe(response);

async function session(t, scheme, handler, options) {
  const { ca, good } = t.certificates;
  const server =
    scheme === 'https' ? createSecureServer({ ...good, allowHTTP1: true }, handler) : createServer(handler);
  const port = await t.listen(server);
  const accepted = next(server, 'session');
  const client = connect(`${scheme}://localhost:${port}`, { ca, ...(await options?.(port)) });
  t.watch('client', client, ['connect', 'timeout', 'error', 'close']);
  const [peer] = await Promise.all([accepted, next(client, 'remoteSettings')]);
  t.after(() => [client, peer].map((one) => one.on('error', () => {}).destroy()));
  return { server, port, client, peer };
}

const forBoth = (name, scenario) =>
  Object.fromEntries(['http', 'https'].map((scheme) => [`${name}, over ${scheme}`, (t) => scenario(t, scheme)]));

export const multiplexed = {
  ...forBoth('streams side by side, a ping, and a graceful close', async (t, scheme) => {
    const { client, peer, server } = await session(t, scheme, echo);
    const ask = (size) => collect(client.request({ ':method': 'POST' }).end(pattern(size)));
    t.log('client', await Promise.all([0, 1, 70_000, 2 * MIB].map(ask)));
    t.log('client', await new Promise((resolve) => client.ping(Buffer.from('12345678'), (...all) => resolve(all[2]))));
    for (const one of [client, peer]) t.log('ends', one.socket.remoteAddress, one.socket.address(), one.alpnProtocol);
    client.unref();
    client.ref();
    client.close();
    server.close();
    await Promise.all([client, peer, server].map((one) => next(one, 'close')));
  }),

  ...forBoth('a cancelled stream, then a timeout', async (t, scheme) => {
    const { client } = await session(t, scheme, (incoming) => incoming.stream.close(8));
    const stream = t.watch('stream', client.request(), ['response', 'error', 'close']);
    await next(stream.resume(), 'close');
    t.log('stream', stream.rstCode);
    client.setTimeout(30);
    await next(client, 'timeout');
  }),

  ...forBoth('the server destroys the session', async (t, scheme) => {
    const { client, peer } = await session(t, scheme, () => peer.destroy());
    const stream = client.request().on('error', () => {});
    await Promise.all([next(stream.resume(), 'close'), next(client, 'close')]);
  }),

  async 'over a socket that is already connected'(t) {
    const { client } = await session(t, 'http', echo, async (port) => {
      const socket = net.connect(port, host);
      await next(socket, 'connect');
      return { createConnection: () => socket };
    });
    t.log('client', await collect(client.request({ ':method': 'POST' }).end('hi')));
  },

  async 'HTTP/1 on the same port'(t) {
    const { port } = await session(t, 'https', (incoming, response) => response.end(incoming.httpVersion));
    t.log('http1', await collect(await next(https.get({ port, ca: t.certificates.ca, agent: false }), 'response')));
  },

  async 'a refusal'(t) {
    const client = t.watch('client', connect(`http://${host}:${await t.freePort()}`), ['connect', 'error', 'close']);
    await Promise.all([next(t.watch('stream', client.request(), ['error', 'close']), 'close'), next(client, 'close')]);
  },
};
