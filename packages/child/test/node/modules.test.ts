// `createNodeModules`, with an injected resolver: names, and what the host does to open sockets.
import { once } from 'node:events';
import http from 'node:http';
import nodeNet from 'node:net';
import { MIB, noise, sha } from '../../../testing/bytes.js';
import { linked } from '../../../testing/linked.js';
import { manifestWith } from '../../../testing/manifests.js';
import { echoServer, tcpServer, udpPeer } from '../../../testing/peers.js';
import { settled } from '../../../testing/wait.js';
import { createNodeModules } from '../../src/node/index.js';

const names = { 'both.test': ['::1', '127.0.0.1'], 'four.test': ['127.0.0.1'] };
const failure = (emitter) => new Promise((resolve) => emitter.once('error', resolve));

async function setUp(options) {
  const context = await linked({ names, ...options });
  return { ...context, ...createNodeModules(context.link) };
}

test('lookup gives what the host resolves, by family and in the order asked for', async () => {
  const { lookup } = (await setUp()).dns.promises;
  const all = async (options) => (await lookup('both.test', { all: true, ...options })).map(({ address }) => address);
  expect(await all({ order: 'ipv4first' })).toEqual(['127.0.0.1', '::1']);
  expect(await all({ order: 'ipv6first' })).toEqual(['::1', '127.0.0.1']);
  expect(await lookup('both.test', 4)).toEqual({ address: '127.0.0.1', family: 4 });
});

test('a name that no rule could allow is denied, and never reaches the resolver', async () => {
  const { dns, net, resolver } = await setUp({ manifest: manifestWith({ connect: ['four.test:*'] }) });
  const denied = { code: 'ERR_ACCESS_DENIED', message: expect.stringContaining('both.test') };
  await expect(dns.promises.lookup('both.test')).rejects.toMatchObject({ ...denied, hostname: 'both.test' });
  expect(await failure(net.connect((await tcpServer()).port, 'both.test'))).toMatchObject(denied);
  expect(resolver.asked).toEqual([]);
});

test.each(['none.test', 'bad name.test', `${'é'.repeat(200)}.test`])(
  "%.20s is Node's ENOTFOUND everywhere",
  async (hostname) => {
    const { dns, net, dgram } = await setUp();
    const socket = dgram.createSocket('udp4');
    const errors = [
      await dns.promises.lookup(hostname).catch((error) => error),
      await failure(net.connect(8000, hostname)),
      await failure(net.createServer().listen(0, hostname)),
      await new Promise((resolve) => socket.send('x', 8000, hostname, resolve)),
      await new Promise((resolve) => socket.connect(8000, hostname, resolve)),
    ];
    socket.close();
    const expected = {
      message: `getaddrinfo ENOTFOUND ${hostname}`,
      code: 'ENOTFOUND',
      syscall: 'getaddrinfo',
      hostname,
    };
    for (const error of errors) expect(error).toMatchObject(expected);
  },
);

test('a connect by name costs one lookup, and reaches the address that answers', async () => {
  const { net, resolver } = await setUp();
  const socket = net.connect((await echoServer()).port, 'both.test');
  await once(socket, 'connect');
  expect([socket.remoteAddress, resolver.asked]).toEqual(['127.0.0.1', ['both.test']]);
  socket.destroy();
});

test("Node's own modules keep their direct access, and node:http takes a brokered socket", async () => {
  const { net, driver } = await setUp();
  const { port } = await tcpServer((socket) => socket.resume().end('HTTP/1.1 204 None\r\n\r\n'));
  await once(nodeNet.connect(port, '127.0.0.1').resume(), 'close');
  expect(driver.dials).toEqual([]);
  const [response] = await once(http.get({ port, host: 'four.test', createConnection: net.connect }), 'response');
  expect([response.resume().statusCode, driver.dials.length]).toEqual([204, 1]);
});

test('a second connect on an open socket is EISCONN', async () => {
  const { net } = await setUp();
  const { port } = await echoServer();
  const socket = net.connect(port, '127.0.0.1');
  await once(socket, 'connect');
  expect(await failure(socket.connect(port, '127.0.0.1'))).toMatchObject({ code: 'EISCONN', syscall: 'connect', port });
});

test('an onread callback that pauses after each few bytes holds the peer back', async () => {
  const { net, app } = await setUp();
  const sent = noise(8 * MIB);
  const { port } = await tcpServer((socket) => socket.end(sent));
  const parts = [];
  let slow = true;
  const callback = (length, buffer) => parts.push(buffer.subarray(0, length)) && !slow;
  const socket = net.connect({
    port,
    host: '127.0.0.1',
    onread: { buffer: () => Buffer.alloc(slow ? 4 : 65_536), callback },
  });
  for (; parts.length < 2000; socket.resume()) await new Promise(setImmediate);
  expect(await settled(() => app.stats().bytesReceived)).toBeLessThan(MIB);
  slow = false;
  await once(socket.resume(), 'close');
  expect(sha(Buffer.concat(parts))).toBe(sha(sent));
});

test('a lost link fails a server and a UDP socket, and closes them', async () => {
  const { net, dgram, app } = await setUp();
  const open = [net.createServer().listen(0, '127.0.0.1'), dgram.createSocket('udp4').bind(0, '127.0.0.1')];
  await Promise.all(open.map((one) => once(one, 'listening')));
  const ends = open.map((one) => Promise.all([failure(one), new Promise((resolve) => one.once('close', resolve))]));
  app.close();
  expect((await Promise.all(ends)).map(([{ code }]) => code)).toEqual(['ERR_LINK_CLOSED', 'ERR_LINK_CLOSED']);
});

test('a denied send with no callback goes to an error listener, and harms nothing without one', async () => {
  const [allowed, forbidden] = [await udpPeer({ echo: true }), await udpPeer()];
  const { dgram } = await setUp({ manifest: manifestWith(undefined, { send: [`127.0.0.1:${allowed.port}`] }) });
  const socket = dgram.createSocket('udp4');
  for (const { port } of [forbidden, allowed]) socket.send('x', port, '127.0.0.1');
  await new Promise((resolve) => socket.once('message', resolve));
  socket.send('x', forbidden.port, '127.0.0.1');
  expect([(await failure(socket)).code, forbidden.messages]).toEqual(['ERR_ACCESS_DENIED', []]);
  socket.close();
});
