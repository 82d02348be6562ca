// What reaches the resolver and the driver, for what a child asks.
import { coreOf } from '../../child/src/core/handle.js';
import { lookup } from '../../child/src/core/requests.js';
import { linked } from '../../testing/linked.js';
import { manifestWith } from '../../testing/manifests.js';
import { echoServer, freePort } from '../../testing/peers.js';
import { event, until } from '../../testing/wait.js';

const failure = async (socket) => (await event(socket, 'error')).data;

test('a name that no rule could allow, or that is not valid, is never resolved', async () => {
  const manifest = manifestWith({ connect: ['a.test:8000', '*.b.test:8000', '10.0.0.0/8:*'] });
  const { TCPSocket, resolver, link } = await linked({ manifest, policy: { deny: ['no.b.test:*'] } });
  const asked = [
    ['other.test', 8000],
    ['a.test', 8001],
    ['no.b.test', 8000],
    ['x y.b.test', 8000],
    ['x\0.b.test', 8000],
  ];
  const errors = await Promise.all(asked.map((place) => failure(new TCPSocket(...place))));
  expect(errors.map(({ code }) => code)).toEqual([...Array(3).fill('ERR_ACCESS_DENIED'), 'EINVAL', 'EINVAL']);
  await expect(lookup(coreOf(link), 'other.test')).rejects.toMatchObject({ code: 'ERR_ACCESS_DENIED' });
  await expect(lookup(coreOf(link), 'no.b.test')).rejects.toMatchObject({ code: 'ERR_ACCESS_DENIED' });
  expect(resolver.asked).toEqual([]);
});

test('of the addresses of a name, only the allowed ones are dialled, each in turn', async () => {
  const names = { 'a.test': ['10.0.0.1', '192.0.2.1', '169.254.1.1', '192.0.2.2', '2001:db8::1'] };
  const { TCPSocket, driver } = await linked({ manifest: manifestWith({ connect: ['a.test:*'] }), names });
  const failed = failure(new TCPSocket('a.test', 8000));
  for (let index = 0; index < 3; index++)
    (await until(() => driver.dials[index] ?? false)).fail({ code: 'EHOSTUNREACH', message: '' });
  expect((await failed).code).toBe('EHOSTUNREACH');
  expect(driver.dials.map(({ address }) => address)).toEqual(['192.0.2.1', '2001:db8::1', '192.0.2.2']);
});

test('an address that hangs gives way to the next, and its dial is cancelled', async () => {
  const { port } = await echoServer();
  const { TCPSocket, driver } = await linked({ names: { 'a.test': ['2001:db8::1', '127.0.0.1'] } });
  const socket = new TCPSocket('a.test', port);
  await event(socket, 'open');
  expect([socket.remoteAddress, driver.dials[0].cancelled]).toEqual(['127.0.0.1', true]);
  socket.close();
});

test('localhost reaches a server on either loopback address without a lookup', async () => {
  const { port } = await echoServer({ host: '::1' });
  const { TCPSocket, resolver } = await linked();
  const socket = new TCPSocket('LocalHost.', port);
  await event(socket, 'open');
  expect([socket.remoteAddress, resolver.asked]).toEqual(['::1', []]);
  socket.close();
});

test("an address from a lookup falls under its name's deny rule", async () => {
  const { link, TCPSocket, driver } = await linked({
    manifest: manifestWith({}),
    policy: { deny: ['a.test:8000'] },
    names: { 'a.test': ['192.0.2.1'] },
  });
  const [address] = await lookup(coreOf(link), 'a.test');
  expect((await event(new TCPSocket(address, 8000), 'error')).message).toContain('deny rule "a.test:8000"');
  expect(driver.dials).toEqual([]);
});

test('an address from a lookup counts as its name, on the ports of that name', async () => {
  const names = { 'a.test': ['192.0.2.1', '10.0.0.1'] };
  const { TCPSocket, link, driver } = await linked({ manifest: manifestWith({ connect: ['a.test:8000'] }), names });
  expect((await failure(new TCPSocket('192.0.2.1', 8000))).code).toBe('ERR_ACCESS_DENIED');
  expect(await lookup(coreOf(link), 'a.test')).toEqual(['192.0.2.1']);
  expect((await failure(new TCPSocket('192.0.2.1', 8001))).code).toBe('ERR_ACCESS_DENIED');
  const socket = new TCPSocket('192.0.2.1', 8000);
  await until(() => driver.dials.length === 1);
  socket.close();
});

test.each([
  ['127.0.0.1:*', '127.0.0.1'],
  ['[::1]:*', '::1'],
  ['localhost:*', '127.0.0.1'],
  ['127.0.0.0/8:*', '127.0.0.1'],
  ['127.0.0.9:*', '127.0.0.9'],
])('listening with no address under %s binds %s', async (rule, localAddress) => {
  const { TCPServerSocket } = await linked({ manifest: manifestWith({ listen: [rule] }) });
  const server = new TCPServerSocket(0);
  expect(await server.opened).toMatchObject({ localAddress });
  server.close();
});

test.each([
  [{}, '::'],
  [{ deny: ['[::1]:*'] }, '0.0.0.0'],
])('listening with no address under * and %j asks the driver for %s', async (policy, address) => {
  const { TCPServerSocket, driver } = await linked({ manifest: manifestWith({ listen: ['*:*'] }), policy });
  const { listen } = driver;
  const asked = [];
  driver.listen = (request, accept) =>
    asked.push(request.address) && listen({ ...request, address: '127.0.0.1' }, accept);
  const server = new TCPServerSocket(0);
  await server.opened;
  expect(asked).toEqual([address]);
  server.close();
});

test('a port that the system chose is checked against deny rules', async () => {
  const { TCPServerSocket } = await linked({ policy: { deny: ['*:1024-65535'] } });
  await expect(new TCPServerSocket(0).opened).rejects.toMatchObject({ code: 'ERR_ACCESS_DENIED' });
});

test('an app chooses its source address and port, but not a low port', async () => {
  const peer = await echoServer();
  const { TCPSocket } = await linked();
  const localPort = await freePort();
  const socket = new TCPSocket('127.0.0.1', peer.port, { localAddress: '127.0.0.7', localPort });
  expect(socket.localAddress).toBeNull();
  await event(socket, 'open');
  expect(await peer.next()).toMatchObject({ remoteAddress: '127.0.0.7', remotePort: localPort });
  expect([socket.localAddress, socket.localPort, socket.remotePort]).toEqual(['127.0.0.7', localPort, peer.port]);
  socket.close();
  expect((await failure(new TCPSocket('127.0.0.1', peer.port, { localPort: 1023 }))).code).toBe('ERR_ACCESS_DENIED');
});

test("a resolver's exception crosses as a code, with none of its text", async () => {
  const names = { 'a.test': () => Promise.reject(new Error('/secret/path failed')), 'b.test': ['rubbish'] };
  const { TCPSocket } = await linked({ names });
  for (const name of Object.keys(names)) {
    const error = await failure(new TCPSocket(name, 8000));
    expect(error).toMatchObject({
      code: 'ENOTFOUND',
      name: 'DomainNotFoundError',
      message: expect.not.stringContaining('secret'),
    });
  }
});
