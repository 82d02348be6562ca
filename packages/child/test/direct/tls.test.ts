// TLS and STARTTLS, which the specification lacks, against Node's own TLS.
import { once } from 'node:events';
import tls from 'node:tls';
import { MIB, noise, sha } from '../../../testing/bytes.js';
import { certificates } from '../../../testing/certificates.js';
import { echoServer, readAll, tcpClient } from '../../../testing/peers.js';
import { until } from '../../../testing/wait.js';
import { bytes, connected, direct, failure, readToEnd, text, typeError } from './setup.js';

const invalidState = expect.objectContaining({ name: 'InvalidStateError' });
const asServer = (socket, pair) => new tls.TLSSocket(socket, { isServer: true, ...pair }).on('error', () => {});

test('opened tells of the session, with ALPN and a client certificate', async () => {
  const { TCPSocket } = await direct();
  const { ca, good, client } = certificates();
  const peer = await echoServer({ secure: { ...good, ca, requestCert: true, ALPNProtocols: ['imap'] } });
  const socket = new TCPSocket('localhost', peer.port, { useSecureTransport: true, ca, alpn: ['imap'], ...client });
  expect((await socket.opened).tls).toMatchObject({ version: 'TLSv1.3', alpn: 'imap', authorized: true });
  expect((await peer.next()).getPeerCertificate().subject.CN).toBe('client');
  expect(() => socket.upgradeToSecure()).toThrow(invalidState);
  await socket.close();
});

test("a bad certificate is a NetworkError whose cause has Gecko's name", async () => {
  const { TCPSocket } = await direct();
  const { ca, expired } = certificates();
  const { port } = await echoServer({ secure: expired });
  const { name, cause } = await failure(new TCPSocket('localhost', port, { useSecureTransport: true, ca }).opened);
  expect([name, cause.name]).toEqual(['NetworkError', 'SecurityExpiredCertificateError']);
});

test('the upgrade waits for chunks that are still queued in the stream', async () => {
  const { ca, good } = certificates();
  const { socket, readable, writable, far } = await connected({ ca });
  const plain = noise(MIB);
  const writer = writable.getWriter();
  for (const part of [plain.subarray(0, 1), plain.subarray(1, -1), plain.subarray(-1)]) writer.write(part);
  const secured = socket.upgradeToSecure();
  writer.write(bytes('secret'));
  expect(sha(await until(() => far.read(plain.length) ?? false))).toBe(sha(plain));
  const secure = asServer(far, good);
  expect(text((await once(secure, 'data'))[0])).toBe('secret');
  expect(await secured).toMatchObject({ authorized: true });
  secure.end('reply');
  expect(text(await readToEnd(readable))).toBe('reply');
  await writer.close();
});

test("an accepted socket upgrades as the server, with its server's key", async () => {
  const { TCPServerSocket } = await direct();
  const { ca, good } = certificates();
  const server = new TCPServerSocket('127.0.0.1', good);
  const info = await server.opened;
  const client = await tcpClient(info.localPort);
  for await (const socket of info.readable) {
    const { readable, writable } = await socket.opened;
    const writer = writable.getWriter();
    writer.write(bytes('go ahead'));
    const secured = socket.upgradeToSecure();
    writer.releaseLock();
    expect(text((await once(client, 'data'))[0])).toBe('go ahead');
    const echoed = readAll(tls.connect({ socket: client, ca, servername: 'localhost' }).end('secret'));
    await Promise.all([secured, readable.pipeTo(writable)]);
    expect(text(await echoed)).toBe('secret');
    break;
  }
  await server.closed;
});

test('a failed handshake rejects the upgrade, the streams and closed, and sends nothing in plain text', async () => {
  const { ca, wrongName } = certificates();
  const { socket, readable, writable, far } = await connected();
  const received = [];
  const secure = asServer(far, wrongName).on('data', (data) => received.push(data));
  const secured = socket.upgradeToSecure({ ca });
  const writer = writable.getWriter();
  await writer.write(bytes('secret'));
  const errors = await Promise.all([secured, readable.getReader().read(), writer.closed, socket.closed].map(failure));
  expect(errors.map(({ code }) => code)).toEqual(Array(4).fill('ERR_TLS_CERT_ALTNAME_INVALID'));
  await until(() => secure.readableEnded || secure.destroyed);
  expect(received).toEqual([]);
});

describe('plain text is never read as secure data', () => {
  test.each([
    ['in the stream', () => {}],
    ['left over from a BYOB read', (reader) => reader.read(new Uint8Array(2))],
  ])('when it lies %s', async (_, read) => {
    const { app, socket, readable, far, caughtUp } = await connected();
    const reader = readable.getReader({ mode: 'byob' });
    far.write('OK injected');
    await until(() => app.stats().bytesReceived === 11);
    await caughtUp();
    await read(reader);
    const secured = socket.upgradeToSecure();
    expect((await failure(reader.read(new Uint8Array(64)))).code).toBe('ERR_TLS_PLAINTEXT');
    expect((await failure(secured)).code).toBe('ERR_TLS_PLAINTEXT');
  });

  test.each([
    ['data', (far) => far.write('injected'), 'ERR_TLS_PLAINTEXT'],
    ['FIN', (far) => far.end(), 'ECONNRESET'],
  ])('when %s comes while the upgrade waits for a write', async (_, act, code) => {
    const { socket, readable, writable, far } = await connected();
    const writer = writable.getWriter();
    for (const chunk of [noise(32 * MIB), bytes('last')]) writer.write(chunk).catch(() => {});
    socket.upgradeToSecure();
    act(far);
    expect((await failure(readable.getReader().read())).code).toBe(code);
  });
});

test('misuse of upgradeToSecure throws, and leaves the socket as it was', async () => {
  const { TCPSocket, socket, peer, readable, writable, far } = await connected();
  const opening = new TCPSocket('localhost', peer.port);
  expect(() => opening.upgradeToSecure()).toThrow(invalidState);
  expect(() => socket.upgradeToSecure({ key: 'key.pem' })).toThrow(typeError(/cert and key/));
  expect(() => socket.upgradeToSecure({ servername: 5 })).toThrow(typeError(/servername/));
  const reader = readable.getReader({ mode: 'byob' });
  const reading = reader.read(new Uint8Array(8));
  expect(() => socket.upgradeToSecure()).toThrow(invalidState);
  far.write('plain');
  expect(text((await reading).value)).toBe('plain');
  await writable.close();
  expect(() => socket.upgradeToSecure()).toThrow(invalidState);
  await Promise.all([reader.cancel(), opening.opened.then(() => opening.close())]);
});
