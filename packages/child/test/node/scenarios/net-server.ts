import { connect, createServer, Server, Socket } from 'node:net';
import { closed, collect, next, turn } from './kit.js';

const host = '127.0.0.1';
const count = (server) => new Promise((resolve) => server.getConnections((_error, total) => resolve(total)));

export const servers = {
  async 'every form of listen'(t) {
    const forms = [
      [],
      [0],
      ['0'],
      [undefined],
      [0, host],
      [0, host, 5],
      [0, 5],
      [0, '::1'],
      [0, '0.0.0.0'],
      [{ port: 0 }],
      [{ port: 0, host, backlog: 1, exclusive: true }],
      [{ port: 0, host: '::', ipv6Only: true }],
    ];
    for (const form of forms) {
      const lane = JSON.stringify(form);
      const server = t.server(lane, new Server());
      t.log(lane, server.address(), server.listening);
      t.log(lane, server.listen(...form, t.note(lane, 'callback')) === server, server.listening);
      await next(server, 'listening');
      t.log(lane, server.address(), server.listening);
      server.close(t.note(lane, 'closed'));
      t.log(lane, server.address(), server.listening);
      await next(server, 'close');
    }
  },

  async 'listen on a name'(t) {
    const server = t.server(
      'server',
      createServer((socket) => socket.end('hi')),
    );
    const port = await t.listen(server, 'localhost');
    t.log('client', await collect(connect(port, 'localhost')));
  },

  async 'listen(0).address() answers at once'(t) {
    const server = t.server(
      'server',
      createServer((socket) => socket.end('hi')),
    );
    const address = server.listen(0).address();
    t.log('server', address);
    t.log('client', await collect(connect(address.port, host)));
  },

  async 'listen(0).address() answers at once inside a data event'(t) {
    const { client, peer } = await t.pair(connect);
    const server = t.server('server', createServer());
    peer.once('data', () => t.log('server', server.listen(0).address()));
    const all = collect(peer);
    client.end('abc');
    t.log('data', await all);
    if (!t.record.server.includes('["listening"]')) await next(server, 'listening');
    await closed(client, peer);
  },

  async 'an IPv4 peer of a dual-stack server has a mapped address'(t) {
    const server = createServer();
    t.socket('client', connect(await t.listen(server, '::'), host)).removeAllListeners();
    const peer = t.socket('peer', await next(server, 'connection'));
    t.log('peer', peer.remoteAddress, peer.remoteFamily, peer.address());
  },

  async 'ipv6Only refuses IPv4'(t) {
    const server = t.server('server', createServer());
    await next(server.listen({ host: '::', port: 0, ipv6Only: true }), 'listening');
    await closed(t.socket('client', connect(server.address().port, host)));
  },

  async 'a port in use, then another try'(t) {
    const port = await t.listen(createServer(), '::');
    const server = t.server('server', createServer());
    for (const form of [[port, host], [port]]) {
      await next(server.listen(...form), 'error');
      t.log('server', server.listening, server.address());
    }
    await t.listen(server);
  },

  async 'bad arguments throw'(t) {
    for (const args of [[-1], [65536], [{}], [{ port: 'x' }], [true], [{ port: 0, signal: 7 }]]) {
      t.attempt(JSON.stringify(args), () => createServer().listen(...args));
    }
    t.attempt('options', () => createServer('x'));
    const server = createServer();
    await t.listen(server);
    t.attempt('twice', () => server.listen(0));
  },

  async 'close before listen, twice, and in the tick of listen'(t) {
    const server = t.server('server', createServer());
    await next(server.close(t.note('server', 'never listened')), 'close');
    for (const form of [[0], [0, host]]) {
      await next(server.listen(...form).close(t.note('server', 'at once')), 'close');
      await turn();
    }
    await t.listen(server);
    server.close(t.note('server', 'first')).close(t.note('server', 'second'));
    await turn();
  },

  async 'close waits for connections, and frees the port at once'(t) {
    const { client, peer, server, port } = await t.pair(connect);
    t.server('server', server).close(t.note('server', 'callback'));
    const again = t.server('again', createServer());
    await next(again.listen(port, host), 'listening');
    t.log('server', await count(server));
    client.end('still here');
    const [all] = await Promise.all([collect(peer), next(server, 'close'), closed(client, peer)]);
    t.log('server', all, await count(server));
  },

  async 'a connect after close is refused'(t) {
    const server = createServer();
    const port = await t.listen(server);
    server.close();
    await closed(t.socket('client', connect(port, host)));
  },

  async 'a signal closes the server'(t) {
    const controller = new AbortController();
    const server = t.server('server', createServer());
    await next(server.listen({ host, port: 0, signal: controller.signal }), 'listening');
    controller.abort();
    await next(server, 'close');
  },

  async 'an accepted socket'(t) {
    const options = {
      highWaterMark: 1234,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 5000,
      allowHalfOpen: true,
    };
    const { peer, server } = await t.pair(connect, options);
    t.log('peer', peer instanceof Socket, peer.server === server, peer.readyState, peer.pending, peer.connecting);
    t.log('peer', peer.readableHighWaterMark, peer.writableHighWaterMark, peer.allowHalfOpen, peer.readableFlowing);
  },

  async 'pauseOnConnect reads nothing until resume'(t) {
    const { client, peer } = await t.pair(connect, { pauseOnConnect: true });
    await next(client.end('waiting'), 'finish');
    await t.freePort();
    t.log('peer', peer.isPaused(), peer.bytesRead);
    t.log('peer', await collect(peer.resume()));
    await closed(client, peer);
  },

  async 'maxConnections drops the next one'(t) {
    const { server, port } = await t.pair(connect);
    t.server('server', server).maxConnections = 1;
    await closed(t.socket('second', connect(port, host)));
    t.log('server', await count(server));
  },

  async 'a blockList, where Node has it'(t) {
    const blockList = new (await import('node:net')).BlockList();
    blockList.addAddress(host);
    const server = t.server(
      'server',
      createServer({ blockList }, (socket) => socket.end('let in')),
    );
    t.log('client', await collect(connect(await t.listen(server), host)));
  },

  async 'a hundred clients at once each get their own answer'(t) {
    const port = await t.listen(createServer((socket) => socket.pipe(socket)));
    const ask = (_, index) => collect(connect(port, host).end(String(index)));
    t.log('clients', (await Promise.all(Array.from({ length: 100 }, ask))).join());
  },

  async 'asyncDispose, ref and unref'(t) {
    const server = t.server('server', createServer());
    t.log('server', server.unref() === server);
    await t.listen(server);
    t.log('server', server.ref() === server);
    await server[Symbol.asyncDispose]();
    t.log('server', server.listening);
  },
};
