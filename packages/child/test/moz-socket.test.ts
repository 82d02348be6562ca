// The corners of navigator.mozTCPSocket and of Gecko's TCPSocket that the shared suite does not reach.
import { MIB, noise } from '../../testing/bytes.js';
import { onCleanup } from '../../testing/cleanup.js';
import { linked, portPair, testBroker } from '../../testing/linked.js';
import { LOOPBACK_MANIFEST } from '../../testing/manifests.js';
import { echoServer, freePort, readAll, tcpServer } from '../../testing/peers.js';
import { deferred, event, settled, until } from '../../testing/wait.js';
import { connect, openLink } from '../src/index.js';
import { createMozSockets } from '../src/moz/index.js';

const TYPES = ['open', 'data', 'drain', 'halfclose', 'error', 'close'];

function record(socket) {
  const log = [];
  for (const type of TYPES) socket.addEventListener(type, () => log.push(`${type} ${socket.readyState}`));
  return log;
}

/** An open socket and the peer's end of it. */
async function pair(options, make = ({ mozTCPSocket }) => mozTCPSocket.open) {
  const context = await linked();
  const server = await tcpServer(undefined, { allowHalfOpen: true });
  const socket = make(context)('127.0.0.1', server.port, options);
  const log = record(socket);
  onCleanup(() => socket.closeImmediately());
  await event(socket, 'open');
  return { ...context, socket, log, peer: await server.next() };
}

test('a new socket is connecting, has its defaults, ignores unknown options and refuses to send', async () => {
  const { mozTCPSocket, TCPSocket } = await linked();
  const socket = mozTCPSocket.open('localhost', (await echoServer()).port, { colour: 'blue' });
  expect(socket).toMatchObject({
    host: 'localhost',
    ssl: false,
    readyState: 'connecting',
    bufferedAmount: 0,
    binaryType: 'string',
  });
  expect(socket).toBeInstanceOf(TCPSocket);
  expect(() => socket.send('x')).toThrow(expect.objectContaining({ name: 'InvalidStateError' }));
  expect(() => socket.upgradeToSecure()).toThrow('connecting');
  const log = record(socket);
  socket.close();
  expect(socket.readyState).toBe('closing');
  await event(socket, 'close');
  expect(log).toEqual(['close closed']);
});

test.each([
  [['', 80], 'host'],
  [['localhost', 0], 'port'],
  [['localhost', 65536], 'port'],
  [['localhost', 8000, { binaryType: 'blob' }], 'binaryType'],
  [['localhost', 8000, { highWaterMark: 1, lowWaterMark: 2 }], 'lowWaterMark'],
  [['localhost', 8000, { keepAliveDelay: -1 }], 'keepAliveDelay'],
  [['x'.repeat(300), 8000], 'host'],
])('open(%j) throws a TypeError about %s, and the link lives on', async (args, cause) => {
  const { mozTCPSocket } = await linked();
  expect(() => mozTCPSocket.open(...args)).toThrow(
    expect.objectContaining({ name: 'TypeError', message: expect.stringContaining(cause) }),
  );
  expect(await mozTCPSocket.hasPermission()).toBe('granted');
});

test('string mode is one byte per character, both ways', async () => {
  const { socket, peer } = await pair();
  const all = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  peer.write(all);
  expect((await event(socket, 'data')).data).toBe(all.toString('latin1'));
  expect(() => socket.send('a€')).toThrow(/U\+20AC at index 1/);
  socket.send(all.toString('latin1'));
  socket.close();
  expect(await readAll(peer)).toEqual(all);
});

test('send clamps to the buffer, takes any view, and captures the bytes during the call', async () => {
  const { socket, peer } = await pair();
  const bytes = Uint8Array.of(0, 1, 2, 3, 4, 5);
  socket.send(bytes.buffer, 4, 100);
  socket.send(bytes.buffer, 100, 1);
  socket.send(bytes.buffer, 5);
  socket.send(new DataView(bytes.buffer, 1, 2));
  socket.send(new Uint16Array(bytes.buffer, 2, 1));
  expect(() => socket.send(42)).toThrow('takes a string');
  const large = noise(MIB);
  socket.send(large);
  bytes.fill(9);
  large.fill(9);
  socket.close();
  expect((await readAll(peer)).equals(Buffer.concat([Buffer.of(4, 5, 5, 1, 2, 2, 3), noise(MIB)]))).toBe(true);
});

test("each received buffer is exact-size and the app's own, to keep or to transfer", async () => {
  const { socket, peer } = await pair({ binaryType: 'arraybuffer' });
  const sent = noise(4 * MIB);
  const kept = [];
  socket.ondata = ({ data }) =>
    kept.push(Buffer.from(kept.length % 2 ? data : structuredClone(data, { transfer: [data] })));
  peer.end(sent);
  await event(socket, 'close');
  expect(Buffer.concat(kept).equals(sent)).toBe(true);
});

test.each([
  ['mozTCPSocket', 65_535, true],
  ['mozTCPSocket', 65_536, false],
  ['TCPSocket', 65_536, true],
  ['TCPSocket', 65_537, false],
])('with %s, sending %i bytes returns %s', async (api, size, result) => {
  const gecko =
    ({ TCPSocket }) =>
    (...args) =>
      new TCPSocket(...args);
  const { socket, peer, log } = await pair({}, api === 'TCPSocket' ? gecko : undefined);
  peer.resume();
  expect([socket.send(new ArrayBuffer(size)), socket.bufferedAmount]).toEqual([result, size]);
  await until(() => socket.bufferedAmount === 0);
  await settled(() => log.length);
  expect(log).toEqual(result ? ['open open'] : ['open open', 'drain open']);
});

test('bufferedAmount is 0 by the time that the reply arrives', async () => {
  const { socket, peer } = await pair();
  peer.pipe(peer);
  for (let round = 0; round < 50; round++) {
    socket.send('ping');
    await event(socket, 'data');
    expect(socket.bufferedAmount).toBe(0);
  }
});

test('slices of 65,536 bytes each return false, and drain also fires while closing', async () => {
  const { socket, peer, log } = await pair();
  const errors = jest.spyOn(console, 'error').mockImplementation(() => {});
  onCleanup(() => errors.mockRestore());
  const results = [];
  socket.ondrain = () => {
    results.push([socket.bufferedAmount, socket.send(new ArrayBuffer(65_536))]);
    if (results.length === 3) socket.close();
  };
  socket.ondrain();
  const [received] = await Promise.all([readAll(peer), event(socket, 'close')]);
  expect([received.length, results]).toEqual([3 * 65_536, Array(3).fill([0, false])]);
  expect(log.slice(-2)).toEqual(['drain closing', 'close closed']);
  expect(errors.mock.calls).toEqual([['Uncaught', expect.objectContaining({ name: 'InvalidStateError' })]]);
});

test('with watermarks, drain comes before the buffer is empty', async () => {
  const { socket, peer } = await pair({ highWaterMark: 8 * MIB, lowWaterMark: 4 * MIB });
  peer.resume();
  expect([socket.send(new ArrayBuffer(8 * MIB - 1)), socket.send('x')]).toEqual([true, false]);
  const left = await new Promise((resolve) => (socket.ondrain = () => resolve(socket.bufferedAmount)));
  expect(left).toBeGreaterThan(0);
  expect(left).toBeLessThanOrEqual(4 * MIB);
});

test('suspend is counted, works while connecting, and holds back data and the close', async () => {
  const { mozTCPSocket, app } = await linked();
  const socket = mozTCPSocket.open('127.0.0.1', (await tcpServer((peer) => peer.end('bye'))).port);
  const log = record(socket);
  socket.suspend();
  socket.suspend();
  await until(() => app.stats().bytesReceived === 3);
  socket.resume();
  await settled(() => log.length);
  expect(log).toEqual(['open open']);
  socket.resume();
  expect(log).toHaveLength(1);
  await event(socket, 'close');
  expect(log).toEqual(['open open', 'data open', 'close closed']);
});

test("close stops data at once, and the peer's FIN waits for our queued output", async () => {
  const closer = await pair();
  closer.socket.ondata = () => closer.socket.close();
  closer.peer.write(noise(MIB));
  await event(closer.socket, 'close');
  expect(closer.log).toEqual(['open open', 'data closing', 'close closed']);

  const { socket, peer } = await pair();
  socket.send(noise(16 * MIB));
  peer.end();
  await until(() => socket.readyState === 'closing');
  expect((await readAll(peer)).length).toBe(16 * MIB);
});

test('closeImmediately drops what is queued', async () => {
  const { socket, peer, log } = await pair();
  socket.send(noise(16 * MIB));
  socket.closeImmediately();
  await event(socket, 'close');
  expect((await readAll(peer)).length).toBeLessThan(MIB);
  expect(log).toEqual(['open open', 'close closed']);
});

test('halfClose shows in readyState, and sending after it throws', async () => {
  const { socket, peer, log } = await pair();
  socket.halfClose();
  expect(() => socket.send('x')).toThrow('halfclosed');
  peer.end(`${await readAll(peer)}reply`);
  await event(socket, 'close');
  expect(log).toEqual(['open open', 'data halfclosed', 'close closed']);
});

test('a failure comes in a later task: closed, then error, then close', async () => {
  const { mozTCPSocket } = await linked();
  const socket = mozTCPSocket.open('127.0.0.1', await freePort());
  const log = record(socket);
  const [error] = await Promise.all([event(socket, 'error'), event(socket, 'close')]);
  expect(log).toEqual(['error closed', 'close closed']);
  expect(error).toMatchObject({
    name: 'ConnectionRefusedError',
    message: expect.stringContaining('127.0.0.1'),
    target: socket,
  });
  expect(error.data).toBeInstanceOf(Error);
  expect(error.data).toMatchObject({ name: 'ConnectionRefusedError', code: 'ECONNREFUSED', type: 'Network' });
});

test('losing the link never changes readyState inside a call', async () => {
  const { socket, link, log } = await pair();
  link.close();
  socket.send('a');
  socket.send('b');
  expect((await event(socket, 'error')).code).toBe('ERR_LINK_CLOSED');
  expect(log).toEqual(['open open', 'error closed', 'close closed']);
});

test('calls made before the link is up wait for it', async () => {
  const { broker } = testBroker();
  const channel = deferred();
  const link = openLink(channel.promise);
  const socket = createMozSockets(link).mozTCPSocket.open('127.0.0.1', (await echoServer()).port);
  const { host, child } = portPair();
  broker.attach(host, { manifest: LOOPBACK_MANIFEST });
  channel.resolve(child);
  await event(socket, 'open');
  link.close();
  expect((await link.closed).code).toBe('ERR_LINK_CLOSED');
});

test('a link that cannot be made says why', async () => {
  await expect(connect()).rejects.toThrow('there is no link here');
  await expect(connect({})).rejects.toThrow('a link needs');
  await expect(connect(Promise.reject(new Error('refused')))).rejects.toThrow('refused');
  expect(() => createMozSockets(Promise.resolve())).toThrow('await the promise');
});
