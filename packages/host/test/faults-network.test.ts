// Peers, resolvers and users that fail or fall silent. Each fault ends one socket, once, beside an app that keeps working.
import { once } from 'node:events';
import tls from 'node:tls';
import { MIB, noise } from '../../testing/bytes.js';
import { certificates } from '../../testing/certificates.js';
import { attachChild } from '../../testing/linked.js';
import { manifestWith } from '../../testing/manifests.js';
import { closing, readAll, tcpClient, tcpServer, udpPeer } from '../../testing/peers.js';
import { brokerWithBystander, rawChild } from '../../testing/raw-child.js';
import { deferred, event, settled, until } from '../../testing/wait.js';

/** More than the kernels of both ends and the widest window hold. */
const FLOOD = noise(24 * MIB);
const RESET = expect.stringMatching(/^(ECONNRESET|EPIPE)$/);

async function setUp({ manifest, ...options } = {}) {
  const host = await brokerWithBystander(options);
  return { ...host, ...(await attachChild(host.broker, { manifest })) };
}

/** Resolves to the codes of the socket's errors and its closes, in order. */
async function ending(socket) {
  const log = [];
  socket.addEventListener('error', ({ data }) => log.push(data.code));
  socket.addEventListener('close', () => log.push('close'));
  await event(socket, 'close');
  return log;
}

const stalled = (socket) => settled(() => socket.bufferedAmount);

describe.each(['plain', 'TLS'])('a reset of a %s connection', (kind) => {
  test.each([
    ['that is idle', () => {}],
    [
      'in the middle of a download',
      (socket, peer) => {
        peer.write(FLOOD);
        return event(socket, 'data');
      },
    ],
    [
      'whose output is stalled',
      (socket) => {
        socket.send(FLOOD);
        return stalled(socket);
      },
    ],
    [
      'that is suspended, with both directions stalled',
      async (socket, peer) => {
        socket.suspend();
        peer.write(FLOOD);
        socket.send(FLOOD);
        await stalled(socket);
      },
    ],
    [
      'after our FIN',
      (socket, peer) => {
        socket.halfClose();
        return readAll(peer);
      },
    ],
    [
      'that is closing, with output left',
      async (socket) => {
        socket.send(FLOOD);
        socket.close();
        await stalled(socket);
      },
    ],
  ])('%s gives one error and one close', async (_stage, reach) => {
    const { TCPSocket } = await setUp();
    const { ca, good } = certificates();
    const secure = kind === 'TLS';
    const server = await tcpServer(undefined, { allowHalfOpen: true, secure: secure ? good : undefined });
    const raw = once(server.server, 'connection');
    const options = { binaryType: 'arraybuffer', allowHalfOpen: true, ...(secure && { useSecureTransport: true, ca }) };
    const socket = new TCPSocket(server.host, server.port, options);
    const log = ending(socket);
    await event(socket, 'open');
    const peer = await server.next();
    await reach(socket, peer);
    (await raw)[0].resetAndDestroy();
    // Under TLS, a reset right behind data can look like the end, as on plain Node. Then the next write tells.
    if (secure) socket.onhalfclose = () => socket.readyState === 'open' && socket.send(FLOOD);
    expect(await log).toEqual([RESET, 'close']);
  });
});

describe.each([true, false])('a FIN to a TLS listener (bare: %s)', (bare) => {
  async function listening() {
    const { broker } = await setUp({ bare });
    const child = await rawChild(broker);
    const id = child.construct({ type: 'listen', address: '127.0.0.1', port: 0, tls: certificates().good });
    const { localPort } = await child.hear(id, 'listening');
    child.writer.credit(id, 0, 100);
    return { child, localPort };
  }

  test('in the handshake frees the connection at once', async () => {
    const peer = await tcpClient((await listening()).localPort);
    await closing(peer.resume().end());
  }, 3000);

  test('right behind the handshake leaves the stream half open', async () => {
    const { child, localPort } = await listening();
    const socket = await tcpClient(localPort, { allowHalfOpen: true });
    const peer = tls.connect({ socket, ca: certificates().ca, servername: 'localhost' }, () => peer.end());
    const reply = readAll(peer);
    await child.hear(2, 'end');
    child.writer.data(2, Buffer.from('late'));
    child.writer.control(2, { type: 'end' });
    child.writer.flush();
    expect(String(await reply)).toBe('late');
  });
});

describe('a reset', () => {
  test('as the peer accepts fails each connection once', async () => {
    const { TCPSocket } = await setUp();
    const { host, port } = await tcpServer((peer) => peer.resetAndDestroy());
    const logs = await Promise.all(Array.from({ length: 50 }, () => ending(new TCPSocket(host, port))));
    expect(logs).toEqual(Array(50).fill([RESET, 'close']));
  });

  test.each(['a dial', 'STARTTLS'])('in the handshake of %s fails that socket', async (how) => {
    const { TCPSocket } = await setUp();
    const { host, port } = await tcpServer((peer) => peer.once('data', () => peer.resetAndDestroy()));
    const socket = new TCPSocket(host, port, { useSecureTransport: how === 'a dial' });
    socket.onopen = () => socket.upgradeToSecure();
    expect(await ending(socket)).toEqual([RESET, 'close']);
  });

  test('right behind data does not pass for the end', async () => {
    const { TCPSocket } = await setUp();
    const server = await tcpServer();
    const socket = new TCPSocket(server.host, server.port);
    const [peer] = await Promise.all([server.next(), event(socket, 'open')]);
    const data = event(socket, 'data');
    peer.write('half a rep');
    peer.resetAndDestroy();
    expect(await ending(socket)).toEqual(['ECONNRESET', 'close']);
    expect((await data).data).toBe('half a rep');
  });

  test("after the peer's FIN fails the next write", async () => {
    const { TCPSocket } = await setUp();
    const server = await tcpServer((peer) => peer.end(), { allowHalfOpen: true });
    const socket = new TCPSocket(server.host, server.port, { allowHalfOpen: true });
    await event(socket, 'halfclose');
    await closing((await server.next()).resetAndDestroy());
    socket.send('late');
    expect(await ending(socket)).toEqual([RESET, 'close']);
  });

  test('of a connection that waits for a suspended listener shows when it is accepted', async () => {
    const { mozTCPSocket, app } = await setUp();
    const server = mozTCPSocket.listen(0);
    const { localPort } = await server.opened;
    server.suspend();
    await mozTCPSocket.hasPermission();
    const peer = await tcpClient(localPort);
    await until(() => app.stats().sockets[0].buffered === 1);
    await closing(peer.resetAndDestroy());
    const log = new Promise((resolve) => (server.onconnect = (socket) => resolve(ending(socket))));
    server.resume();
    expect(await log).toEqual([RESET, 'close']);
    server.close();
  });

  test("in a listener's handshake is never announced, and the next client is", async () => {
    const { broker } = await setUp();
    const { ca, good } = certificates();
    const child = await rawChild(broker);
    const id = child.construct({ type: 'listen', address: '127.0.0.1', port: 0, tls: good });
    const { localPort } = await child.hear(id, 'listening');
    child.writer.credit(id, 0, 100);
    const catcher = await tcpServer();
    tls.connect({ socket: await tcpClient(catcher.port) }).on('error', () => {});
    const [hello] = await once(await catcher.next(), 'data');
    for (const stage of ['before the hello', 'after the answer']) {
      const peer = await tcpClient(localPort);
      if (stage === 'after the answer') {
        peer.write(hello);
        await once(peer, 'data');
      }
      await closing(peer.resetAndDestroy());
    }
    const socket = await tcpClient(localPort);
    tls.connect({ socket, ca, servername: 'localhost' }).on('error', () => {});
    await child.hear(id, 'accepted');
    const accepted = child.heard.filter(({ type }) => type === 'accepted');
    expect(accepted.map(({ remotePort }) => remotePort)).toEqual([socket.localPort]);
  });

  test('of a connection that lingers frees it at once', async () => {
    const { TCPSocket, app } = await setUp({ limits: { lingerMs: 3_600_000 } });
    const server = await tcpServer(undefined, { allowHalfOpen: true });
    const socket = new TCPSocket(server.host, server.port);
    socket.onopen = () => socket.close();
    expect(await ending(socket)).toEqual(['close']);
    expect(app.stats().lingering).toBe(1);
    (await server.next()).resetAndDestroy();
    await until(() => app.stats().lingering === 0);
  });
});

describe('a peer that never closes', () => {
  const openAndClose = async (TCPSocket, { host, port }) => {
    const socket = new TCPSocket(host, port);
    socket.onopen = () => socket.close();
    expect(await ending(socket)).toEqual(['close']);
  };

  test('is dropped at the linger limit, even if it keeps sending', async () => {
    const { TCPSocket, app } = await setUp({ limits: { lingerMs: 200 } });
    const chatter = (peer) => peer.write('x', (error) => error || setImmediate(chatter, peer));
    const server = await tcpServer(chatter, { allowHalfOpen: true });
    await openAndClose(TCPSocket, server);
    await closing(await server.next());
    expect(app.stats().lingering).toBe(0);
  });

  test('holds no quota, and no more descriptors than the quota', async () => {
    const { TCPSocket, app } = await setUp({ limits: { sockets: 4, lingerMs: 3_600_000 } });
    const server = await tcpServer(undefined, { allowHalfOpen: true });
    for (let round = 0; round < 12; round++) await openAndClose(TCPSocket, server);
    expect(app.stats().lingering).toBe(4);
  });

  test('nor reads is reset when its app has gone, so that it cannot take the stream for whole', async () => {
    const { broker } = await setUp({ limits: { lingerMs: 100 } });
    const { TCPSocket, app, link } = await attachChild(broker);
    const server = await tcpServer();
    const socket = new TCPSocket(server.host, server.port);
    await event(socket, 'open');
    socket.send(FLOOD);
    await stalled(socket);
    link.close();
    await app.closed;
    await until(() => app.stats().lingering === 0);
    const peer = await server.next();
    const error = await new Promise((resolve) => peer.write('still there?', resolve));
    expect(error?.code).toEqual(RESET);
  });
});

describe('silence', () => {
  test('of the resolver times out, aborts its signal, and a late answer dials nothing', async () => {
    const [answer, signals] = [deferred(), []];
    const names = { 'silent.test': ({ signal }) => signals.push(signal) && answer.promise };
    const { TCPSocket, driver, echo } = await setUp({ names, limits: { connectTimeoutMs: 1000 } });
    const log = ending(new TCPSocket('silent.test', 8000));
    await echo();
    expect(await log).toEqual(['ETIMEDOUT', 'close']);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
    answer.resolve(['203.0.113.1']);
    await echo();
    expect(driver.dials.filter(({ port }) => port === 8000)).toEqual([]);
  });

  test('of the resolver costs one datagram, and those behind it leave', async () => {
    const names = { 'silent.test': () => new Promise(() => {}) };
    const { UDPSocket } = await setUp({ names, limits: { connectTimeoutMs: 1000 } });
    const peer = await udpPeer();
    const socket = new UDPSocket({ localAddress: '127.0.0.1' });
    await socket.opened;
    socket.send('lost', 'silent.test', peer.port);
    socket.send('next', peer.host, peer.port);
    expect((await event(socket, 'error')).data.code).toBe('ETIMEDOUT');
    await until(() => expect(peer.messages.map(({ data }) => String(data))).toEqual(['next']));
    socket.close();
  });

  test('of the user denies, takes the question down, and a late yes grants nothing', async () => {
    const [answer, signals] = [deferred(), []];
    const prompt = (_question, { signal }) => signals.push(signal) && answer.promise;
    const manifest = manifestWith({ connect: [] });
    const { TCPSocket, port, echo } = await setUp({ prompt, manifest, limits: { promptTimeoutMs: 100 } });
    const { data } = await event(new TCPSocket('127.0.0.1', port), 'error');
    expect(data).toMatchObject({ code: 'ERR_ACCESS_DENIED', message: expect.stringContaining('did not answer') });
    expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
    answer.resolve('session');
    await echo();
    expect(await TCPSocket.hasPermission({ host: '127.0.0.1', port })).toBe('prompt');
  });

  test.each(['a dial', 'STARTTLS'])('of the peer in the handshake of %s times out', async (how) => {
    const { TCPSocket } = await setUp({ limits: { connectTimeoutMs: 1000 } });
    const server = await tcpServer();
    const socket = new TCPSocket(server.host, server.port, { useSecureTransport: how === 'a dial' });
    socket.onopen = () => socket.upgradeToSecure();
    expect(await ending(socket)).toEqual(['ETIMEDOUT', 'close']);
    await closing(await server.next());
  });
});
