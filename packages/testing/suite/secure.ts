// TLS, against Node's own.
import { once } from 'node:events';
import tls from 'node:tls';
import { MIB, noise, sha } from '../bytes.js';
import { certificates } from '../certificates.js';
import { closing, echoServer, readAll, tcpServer } from '../peers.js';
import { until } from '../wait.js';
import { dial, dialled, listening } from './probe.js';

export function secureCases(setUp) {
  test('a verified TLS connection carries 2 MiB each way', async () => {
    const { face } = await setUp({ names: { 'good.test': ['127.0.0.1'] } });
    const { ca, good } = certificates();
    const sent = noise(2 * MIB);
    const probe = await dialled(face, (await echoServer({ secure: good })).port, { host: 'good.test', tls: { ca } });
    probe.socket.write(sent);
    await until(() => probe.length === sent.length);
    expect(sha(probe.bytes)).toBe(sha(sent));
    probe.socket.close();
    expect(await probe.closed).toBeUndefined();
  });

  test.each([
    ['expired', 'CERT_HAS_EXPIRED'],
    ['wrongName', 'ERR_TLS_CERT_ALTNAME_INVALID'],
    ['unknownIssuer', 'UNABLE_TO_VERIFY_LEAF_SIGNATURE'],
    ['selfSigned', 'DEPTH_ZERO_SELF_SIGNED_CERT'],
  ])('the %s certificate fails with %s, and the peer gets no bytes', async (kind, code) => {
    const { face } = await setUp();
    const received = [];
    const peer = await tcpServer((socket) => socket.on('data', (data) => received.push(data)), {
      secure: certificates()[kind],
    });
    const raw = once(peer.server, 'connection');
    const probe = dial(face, peer.port, { host: 'localhost', tls: { ca: certificates().ca } });
    expect(await probe.closed).toBe(code);
    await until(async () => (await raw)[0].closed);
    expect([probe.log, received]).toEqual([['close'], []]);
  });

  test('a TLS server delivers its whole reply before closing', async () => {
    const { face } = await setUp();
    const { ca, good } = certificates();
    const reply = noise(MIB);
    const server = await listening(face, 0, { tls: good });
    const client = tls.connect({ host: '127.0.0.1', port: server.port, ca });
    client.write('request');
    const probe = await server.first();
    expect(await probe.text(7)).toBe('request');
    probe.socket.write(reply);
    probe.socket.close();
    expect(sha(await readAll(client))).toBe(sha(reply));
    server.close();
    await closing(client);
  });

  test('STARTTLS in a data handler: earlier writes are plain, later ones encrypted', async () => {
    const { face } = await setUp();
    const { ca, good } = certificates();
    const peer = await tcpServer();
    const probe = await dialled(face, peer.port, { host: 'localhost' });
    probe.onData = () => {
      probe.onData = () => {};
      probe.socket.write(Buffer.from('plain'));
      probe.socket.startTls({ ca });
      probe.socket.write(Buffer.from('secret'));
    };
    const socket = await peer.next();
    socket.write('go');
    const plain = await until(() => socket.read(5) ?? false);
    const secure = new tls.TLSSocket(socket, { isServer: true, ...good });
    secure.on('error', () => {});
    const [secret] = await once(secure, 'data');
    expect([String(plain), String(secret)]).toEqual(['plain', 'secret']);
    secure.end('bye');
    expect(await probe.closed).toBeUndefined();
    expect(String(probe.bytes)).toBe('gobye');
  });
}
