import { Agent, createServer, get, request } from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { closed, collect, digest, MIB, next, pattern } from './kit.js';

const host = '127.0.0.1';
const REQUEST_EVENTS = ['socket', 'continue', 'response', 'timeout', 'error', 'close'];

function serve(t, handler, options = {}, make = createServer) {
  const server = make(options, handler);
  t.after(() => server.closeAllConnections());
  return t.listen(server).then((port) => ({ server, port, url: `http://${host}:${port}/` }));
}

async function describeRequest(incoming, response) {
  response.sendDate = false;
  response.end(
    `${incoming.method} ${incoming.url} ${digest(await collect(incoming))} ${incoming.socket.remoteAddress}`,
  );
}

async function exchange(t, lane, outgoing) {
  t.watch(lane, outgoing, REQUEST_EVENTS);
  outgoing.on('response', async (response) => {
    t.watch(`${lane} response`, response, ['aborted', 'error', 'end', 'close']);
    t.log(`${lane} body`, response.statusCode, response.headers, String(await collect(response)), response.trailers);
  });
  await next(outgoing, 'close');
  await t.freePort();
}

export const web = {
  async 'GET and a 5 MiB POST, by address and by name'(t) {
    const { port, url } = await serve(t, describeRequest);
    await exchange(t, 'get', get(`${url}a?b`, { agent: false }));
    await exchange(t, 'post', request({ port, method: 'POST', agent: false }).end(pattern(5 * MIB)));
  },

  async 'a keep-alive agent reuses its socket'(t) {
    const { server, url } = await serve(t, describeRequest);
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    t.after(() => agent.destroy());
    t.watch('server', server, ['connection', 'request']);
    for (const lane of ['first', 'second']) {
      const outgoing = get(url, { agent });
      await exchange(t, lane, outgoing);
      t.log(lane, outgoing.reusedSocket);
    }
  },

  async 'chunks, trailers and 100-continue'(t) {
    const { url } = await serve(t, (incoming, response) => {
      response.sendDate = false;
      response.addTrailers({ sum: '7' });
      response.write('<');
      incoming.pipe(response);
    });
    const outgoing = request(url, { method: 'PUT', agent: false, headers: { expect: '100-continue' } });
    await exchange(
      t,
      'put',
      outgoing.on('continue', () => outgoing.end('body')),
    );
  },

  async 'pipelined requests are answered in order'(t) {
    const { port } = await serve(t, describeRequest);
    const client = connect(port, host);
    const requests = Array.from({ length: 300 }, (_, index) => `GET /${index} HTTP/1.1\r\nHost: x\r\n\r\n`);
    client.write(`${requests.join('')}GET /last HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`);
    t.log('client', await collect(client));
  },

  async 'a request that is not HTTP gets a 400'(t) {
    const { port } = await serve(t, describeRequest);
    const client = connect(port, host);
    client.write('nonsense\r\n\r\n');
    t.log('client', String(await collect(client)));
  },

  async 'an upload waits for a handler that is not reading'(t) {
    const { server, url } = await serve(t);
    const outgoing = request(url, { method: 'POST', agent: false }).end(pattern(24 * MIB));
    const [incoming, response] = await new Promise((resolve) => server.once('request', (...both) => resolve(both)));
    for (let round = 0; round < 10; round++) await t.freePort();
    t.log('server', incoming.socket.bytesRead < 2 * MIB, outgoing.writableFinished);
    describeRequest(incoming, response);
    await exchange(t, 'post', outgoing);
  },

  async 'upgrade and CONNECT hand over the socket'(t) {
    const { server, port } = await serve(t);
    for (const [name, status, options] of [
      [
        'upgrade',
        '101 Switching\r\nConnection: upgrade\r\nUpgrade: x',
        { headers: { connection: 'upgrade', upgrade: 'x' } },
      ],
      ['connect', '200 OK', { method: 'CONNECT', path: 'inner.test:1' }],
    ]) {
      server.once(name, (_incoming, socket) => {
        socket.write(`HTTP/1.1 ${status}\r\n\r\n`);
        socket.pipe(socket);
      });
      const outgoing = request({ host, port, agent: false, ...options }).end();
      const socket = await new Promise((resolve) => outgoing.once(name, (_response, given) => resolve(given)));
      t.log(name, await collect(socket.end(pattern(MIB))));
    }
  },

  async 'a refusal, a hang-up and a cut body'(t) {
    await exchange(t, 'refused', get({ host, port: await t.freePort() }));
    const { url } = await serve(t, (incoming, response) => {
      response.sendDate = false;
      if (incoming.url === '/cut') response.write('part', () => response.destroy());
      else if (incoming.url === '/reset') incoming.socket.resetAndDestroy();
      else response.destroy();
    });
    for (const path of ['hang-up', 'reset', 'cut']) await exchange(t, path, get(url + path, { agent: false }));
  },

  async 'the server sees a client give up'(t) {
    const { server, url } = await serve(t);
    const outgoing = request(url, { method: 'POST', agent: false }).on('error', t.note('client', 'error'));
    outgoing.write('part');
    const incoming = t.watch('server', await next(server, 'request'), ['aborted', 'error', 'end', 'close']);
    await next(incoming, 'data');
    outgoing.destroy();
    await Promise.all([next(incoming, 'close'), next(outgoing, 'close')]);
  },

  async 'timeouts on both ends'(t) {
    const { server, port, url } = await serve(t, () => {});
    const outgoing = get(url, { agent: false, timeout: 30 });
    await exchange(
      t,
      'client',
      outgoing.on('timeout', () => outgoing.destroy()),
    );
    server.timeout = 30;
    await closed(t.socket('idle', connect(port, host)));
  },

  async 'close ends idle connections'(t) {
    const { server, port } = await serve(t, describeRequest);
    const client = t.socket('client', connect(port, host));
    client.write('GET / HTTP/1.1\r\nHost: x\r\n\r\n');
    await next(client, 'data');
    await Promise.all([next(server.close(), 'close'), closed(client)]);
  },

  async 'https, with keep-alive and a large body'(t) {
    const { ca, good } = t.certificates;
    const { port } = await serve(t, describeRequest, good, https.createServer);
    const agent = new https.Agent({ keepAlive: true, ca });
    t.after(() => agent.destroy());
    await exchange(t, 'get', https.get({ port, agent }));
    const outgoing = https.request({ port, agent, method: 'POST' }).end(pattern(5 * MIB));
    await exchange(t, 'post', outgoing);
    t.log('post', outgoing.reusedSocket);
    await exchange(t, 'untrusted', https.get({ port, agent: false }));
  },

  async 'fetch: a body each way, and a redirect'(t) {
    const { port, url } = await serve(t, (incoming, response) => {
      if (incoming.url === '/moved') response.writeHead(302, { location: '/here' }).end();
      else if (incoming.url === '/large') response.end(pattern(5 * MIB));
      else describeRequest(incoming, response);
    });
    t.log('fetch', await (await fetch(url, { method: 'POST', body: pattern(5 * MIB) })).text());
    t.log('fetch', await (await fetch(`http://localhost:${port}/moved`)).text());
    t.log('fetch', new Uint8Array(await (await fetch(`${url}large`)).arrayBuffer()));
  },

  async 'fetch: a refusal, an abort and an untrusted certificate'(t) {
    await t.outcome('refused', fetch(`http://${host}:${await t.freePort()}/`));
    const controller = new AbortController();
    const { url } = await serve(t, () => controller.abort());
    await t.outcome('aborted', fetch(url, { signal: controller.signal }));
    const { port } = await serve(t, describeRequest, t.certificates.good, https.createServer);
    await t.outcome('untrusted', fetch(`https://localhost:${port}/`));
  },

  async 'the global WebSocket reaches its server, where Node has it'(t) {
    const { server, port } = await serve(t);
    server.on('upgrade', (incoming, socket) => {
      t.log('server', incoming.headers.upgrade);
      socket.end('HTTP/1.1 403 No\r\n\r\n');
    });
    t.log('client', typeof WebSocket);
    if (globalThis.WebSocket)
      await new Promise((resolve) => (new WebSocket(`ws://${host}:${port}/`).onerror = resolve));
  },
};
