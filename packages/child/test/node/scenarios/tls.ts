import net from 'node:net';
import { connect, createServer, TLSSocket } from 'node:tls';
import { closed, collect, MIB, next, pattern } from './kit.js';

const host = '127.0.0.1';

async function securePair(t, clientOptions = {}, serverOptions = {}) {
  const { ca, good } = t.certificates;
  const server = createServer({ ...good, ...serverOptions });
  const raw = next(server, 'connection');
  const port = await t.listen(server);
  const client = t.socket('client', connect({ host, port, ca, ...clientOptions }));
  const accepted = new Promise((resolve) => server.once('secureConnection', (one) => resolve(t.socket('peer', one))));
  const [peer] = await Promise.all([accepted, next(client, 'secureConnect')]);
  return { client, peer, port, server, raw: await raw };
}

const facts = (socket) => ({
  authorized: socket.authorized,
  protocol: socket.getProtocol(),
  alpn: socket.alpnProtocol,
  servername: socket.servername,
  peer: socket.getPeerCertificate().subject?.CN,
  remote: [socket.remoteAddress, socket.remoteFamily],
  local: socket.address(),
});

export const secure = {
  ...Object.fromEntries(
    ['TLSv1.2', 'TLSv1.3'].map((maxVersion) => [
      `${maxVersion} with SNI, ALPN and a client certificate`,
      async (t) => {
        const { ca, client: identity } = t.certificates;
        const { client, peer } = await securePair(
          t,
          { ...identity, maxVersion, host: 'localhost', servername: 'good.test', ALPNProtocols: ['a', 'b'] },
          { ca, requestCert: true, ALPNProtocols: ['b'], allowHalfOpen: true },
        );
        t.log('facts', facts(client), facts(peer), client.localPort === peer.remotePort);
        client.end('question');
        t.log('peer', await collect(peer));
        peer.end('answer');
        t.log('client', await collect(client), client.bytesRead, client.bytesWritten);
        await closed(client, peer);
      },
    ]),
  ),

  async 'writes before the handshake, and 8 MiB through an echo'(t) {
    const { ca, good } = t.certificates;
    const port = await t.listen(createServer({ ...good, allowHalfOpen: true }, (socket) => socket.pipe(socket)));
    const client = t.socket('client', connect(port, host, { ca }));
    client.write('early');
    client.end(pattern(8 * MIB));
    t.log('client', await collect(client));
    await closed(client);
  },

  async 'a paused reader holds the writer back'(t) {
    const { client, peer } = await securePair(t);
    t.log('client', client.write(pattern(24 * MIB)));
    await next(peer, 'readable');
    await t.freePort();
    t.log('client', client.writableLength, peer.readableLength < MIB);
    client.end();
    t.log('peer', await collect(peer.resume()));
  },

  async 'bad certificates'(t) {
    for (const kind of ['expired', 'wrongName', 'unknownIssuer', 'selfSigned']) {
      const port = await t.listen(createServer(t.certificates[kind], (socket) => socket.on('error', () => {})));
      await next(t.socket(kind, connect({ host, port, ca: t.certificates.ca })), 'close');
    }
  },

  async 'a refusal'(t) {
    await next(t.socket('client', connect(await t.freePort(), host)), 'close');
  },

  async 'a peer that hangs up in the handshake'(t) {
    const port = await t.listen(net.createServer((socket) => socket.once('data', () => socket.end())));
    await next(t.socket('client', connect(port, host)), 'close');
  },

  async 'a client that speaks no TLS, and one that says nothing'(t) {
    const server = createServer({ ...t.certificates.good, handshakeTimeout: 500 });
    const port = await t.listen(server);
    for (const text of ['GET / HTTP/1.1\r\n\r\n', '']) {
      const client = net.connect(port, host).on('error', () => {});
      client.resume().write(text);
      t.log('server', (await next(server, 'tlsClientError')).code);
      client.destroy();
    }
  },

  async 'STARTTLS on both ends'(t) {
    const { ca, good } = t.certificates;
    const { client, peer } = await t.pair(net.connect);
    client.write('STARTTLS');
    await next(peer, 'data');
    peer.write('go');
    const inner = t.socket('secure peer', new TLSSocket(peer, { isServer: true, ...good }));
    await next(client, 'data');
    const outer = t.socket('secure client', connect({ socket: client, ca, servername: 'localhost' }));
    outer.write('secret');
    t.log('secure peer', await next(inner, 'data'), inner.remoteAddress);
    inner.end('bye');
    t.log('secure client', await collect(outer));
    await closed(outer, inner, client, peer);
  },

  async 'a server that peeks at the first bytes before it starts TLS'(t) {
    const { ca, good } = t.certificates;
    const inner = createServer(good, (socket) => socket.end('peeked'));
    const outer = net.createServer((socket) =>
      socket.once('data', (first) => {
        socket.pause().unshift(first);
        inner.emit('connection', socket);
      }),
    );
    t.log('client', await collect(connect({ host, port: await t.listen(outer), ca })));
  },

  async 'TLS over a socket that is still connecting'(t) {
    const { ca, good } = t.certificates;
    const port = await t.listen(createServer(good, (socket) => socket.end('hi')));
    for (const name of [host, 'localhost']) {
      const client = t.socket(name, connect({ socket: net.connect(port, name), ca, servername: 'localhost' }));
      t.log(name, await collect(client));
      await closed(client);
    }
  },

  async 'TLS inside TLS'(t) {
    const { ca, good } = t.certificates;
    const { client, peer } = await securePair(t);
    for (const one of [client, peer]) one.removeAllListeners('drain');
    const inner = new TLSSocket(peer, { isServer: true, ...good });
    const outer = connect({ socket: client, ca, servername: 'localhost' });
    t.after(() => [inner, outer].map((one) => one.destroy()));
    outer.write('twice wrapped');
    t.log('inner', await next(inner, 'data'));
  },

  async 'a second address is tried'(t) {
    const lookup = (_name, _options, found) =>
      found(null, [
        { address: '::1', family: 6 },
        { address: host, family: 4 },
      ]);
    const { client } = await securePair(t, { host: 'good.test', lookup });
    t.log('client', client.remoteAddress, client.authorized);
  },

  async 'a session is resumed'(t) {
    const { client, port } = await securePair(t, { maxVersion: 'TLSv1.2' });
    const again = connect({ host, port, ca: t.certificates.ca, maxVersion: 'TLSv1.2', session: client.getSession() });
    await next(again, 'secureConnect');
    t.log('again', again.isSessionReused());
    await closed(again.end().resume());
  },

  async 'a timeout, options, and destroy'(t) {
    const { client, peer } = await securePair(t);
    peer.write('ready');
    await next(client, 'data');
    await next(client.setNoDelay(false).setKeepAlive(true, 1000).unref().ref().setTimeout(20), 'timeout');
    client.write('last words');
    client.destroy();
    t.log('peer', await collect(peer));
    await closed(client, peer);
  },

  async 'a reset beneath TLS'(t) {
    const { client, peer, raw } = await securePair(t);
    peer.write('ready');
    await next(client, 'data');
    t.attempt('on the TLS socket', () => peer.resetAndDestroy());
    raw.resetAndDestroy();
    await next(client, 'close');
  },
};
