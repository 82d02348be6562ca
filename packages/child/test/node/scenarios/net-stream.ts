import { connect, createServer } from 'node:net';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { closed, collect, MIB, next, pattern, turn } from './kit.js';

const host = '127.0.0.1';
const halfOpen = (to) => connect({ ...to, allowHalfOpen: true });

export const streams = {
  async 'connect, write twice and end in one tick'(t) {
    const server = createServer();
    const client = t.socket('client', connect(await t.listen(server), host));
    t.log('client', client.write('one ', t.note('client', 'first')), client.write('two ', t.note('client', 'second')));
    client.end('three', t.note('client', 'ended'));
    const peer = t.socket('peer', await next(server, 'connection'));
    t.log('peer', await collect(peer));
    await closed(client, peer);
    t.log('client', client.bytesWritten, peer.bytesRead);
  },

  async 'every encoding, views and empty writes'(t) {
    const { client, peer } = await t.pair(connect);
    const text = 'aé€😀\ud800';
    const writeAll = () => {
      for (const encoding of ['utf8', 'latin1', 'ascii', 'utf16le', 'ucs2', 'binary']) client.write(text, encoding);
      client.write('68656c6c6f', 'hex');
      client.write('aGk=', 'base64');
      client.write('_-8', 'base64url');
      client.write('');
      client.write(Buffer.alloc(0));
      client.write(new Uint8Array(pattern(1024)).subarray(500, 504));
    };
    writeAll();
    client.cork();
    writeAll();
    client.uncork();
    client.end();
    t.log('peer', (await collect(peer)).toString('hex'), client.bytesWritten);
  },

  async 'corked strings and buffers of many sizes'(t) {
    const { client, peer } = await t.pair(connect);
    client.removeAllListeners('drain').cork();
    for (const size of [1, 21_845, 21_846, 3, 65_535, 65_536, 65_537, 10, 200_000]) {
      client.write('€'.repeat(size));
      client.write(pattern(size));
    }
    t.log('client', client.writableLength, client.bytesWritten);
    client.end();
    t.log('peer', await collect(peer));
    await closed(client, peer);
  },

  async 'bad writes throw'(t) {
    const { client } = await t.pair(connect);
    for (const args of [[null], [7], [{}], ['x', 'morse']]) {
      t.attempt(JSON.stringify(args), () => client.write(...args));
    }
  },

  async 'a buffer may be reused once its write has called back'(t) {
    const { client, peer } = await t.pair(connect);
    const all = collect(peer);
    const buffer = Buffer.alloc(300_000);
    client.removeAllListeners('drain');
    for (let round = 0; round < 20; round++) await new Promise((resolve) => client.write(buffer.fill(round), resolve));
    client.end();
    t.log('peer', await all);
  },

  async 'setEncoding joins a character split between packets'(t) {
    const { client, peer } = await t.pair(connect);
    peer.setEncoding('utf8').on('data', t.note('peer', 'data'));
    const bytes = Buffer.from('a€b');
    client.write(bytes.subarray(0, 2));
    await next(peer, 'data');
    client.end(bytes.subarray(2));
    await closed(client, peer);
  },

  async 'a small write calls back before the next turn, and needs no drain'(t) {
    const { client } = await t.pair(connect);
    t.log('client', client.write('x', t.note('client', 'written')), client.writableLength, client.bufferSize);
    await turn();
    t.log('client', 'next turn');
  },

  async 'backpressure: false, then drain once the peer reads'(t) {
    const { client, peer } = await t.pair(connect);
    t.log(
      'client',
      client.write(pattern(24 * MIB), (error) => t.log('client', 'written', error ?? null)),
      client.writableNeedDrain,
    );
    await next(peer, 'readable');
    t.log('client', 'still waiting', client.writableLength);
    const all = collect(peer.resume());
    await next(client, 'drain');
    client.end();
    t.log('peer', await all);
    await closed(client, peer);
  },

  async 'pause holds data and the end'(t) {
    const { client, peer } = await t.pair(connect, { allowHalfOpen: true });
    client.on('data', t.note('client', 'data')).pause();
    await next(peer.end('held'), 'finish');
    while (client.readableLength === 0) await turn();
    t.log('client', client.isPaused(), client.bytesRead);
    await closed(client.resume(), peer.resume());
  },

  async 'read, unshift and async iteration'(t) {
    const { client, peer } = await t.pair(connect);
    peer.write('abcdef');
    await next(client, 'readable');
    t.log('client', client.read(2), client.read(10));
    client.unshift(Buffer.from('Z'));
    for await (const chunk of client) {
      t.log('client', chunk, Buffer.isBuffer(chunk));
      peer.end();
    }
    await closed(client, peer);
  },

  async 'a pipeline through an echo'(t) {
    const port = await t.listen(createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket)));
    const client = connect(port, host);
    const all = collect(client);
    await pipeline(Readable.from(Array.from({ length: 60 }, (_, index) => pattern(index * 3001 + 1))), client);
    t.log('client', await all, client.bytesRead, client.bytesWritten);
  },

  async 'onread fills the given buffer, and false pauses'(t) {
    const buffer = Buffer.alloc(4);
    const callback = (length, given) => {
      t.log('client', given === buffer, Buffer.from(given.subarray(0, length)));
      setImmediate(() => {
        t.log('client', 'resuming');
        client.resume();
      });
      return false;
    };
    const { client, peer } = await t.pair((to) => connect({ ...to, onread: { buffer, callback } }));
    peer.end('0123456789');
    await closed(client, peer);
  },

  async 'onread with a buffer for each read'(t) {
    const parts = [];
    const onread = {
      buffer: () => new Uint8Array(1000),
      callback: (length, given) => parts.push(given.subarray(0, length)),
    };
    const { client, peer } = await t.pair((to) => connect({ ...to, onread }));
    peer.removeAllListeners('drain').end(pattern(300_000));
    await closed(client, peer);
    t.log('client', Buffer.concat(parts), client.bytesRead);
  },

  async 'half-open: the answer comes after our end'(t) {
    const { client, peer } = await t.pair(connect, { allowHalfOpen: true });
    client.end('question');
    t.log('peer', await collect(peer));
    await turn();
    peer.end('answer');
    t.log('client', await collect(client));
    await closed(client, peer);
  },

  async "half-open: writing after the peer's end"(t) {
    const { client, peer } = await t.pair(halfOpen);
    const all = collect(peer.end());
    await next(client.resume(), 'end');
    client.write('late');
    await turn();
    client.end('r');
    t.log('data', await all);
    await closed(client, peer);
  },

  async "without half-open, a write after the peer's end is EPIPE"(t) {
    const { client, peer } = await t.pair(connect);
    peer.end();
    await closed(client, peer);
    await new Promise((resolve) => client.write('x', (error) => resolve(t.log('client', error))));
  },

  async 'write after end, and after destroy'(t) {
    const { client, peer } = await t.pair(connect, { allowHalfOpen: true });
    client.end().write('x', t.note('client', 'write'));
    await Promise.all([next(client, 'close'), next(peer, 'end')]);
    peer.destroy().write('x', t.note('peer', 'write'));
    await next(peer, 'close');
  },

  async 'destroy delivers what was written, then an end'(t) {
    const { client, peer } = await t.pair(connect);
    client.write('last words', t.note('client', 'written'));
    client.destroy(new Error('mine'));
    t.log('peer', await collect(peer));
    await closed(client, peer);
  },

  async 'destroy after 60 kB in small writes delivers them all'(t) {
    const { client, peer } = await t.pair(connect);
    for (let count = 0; count < 6; count++) client.write(pattern(10_000));
    client.destroy();
    t.log('peer', await collect(peer));
  },

  async 'destroy cuts a long write short'(t) {
    const { client, peer } = await t.pair(connect);
    client.write(pattern(24 * MIB), t.note('client', 'long'));
    client.write('behind', t.note('client', 'behind'));
    await next(peer, 'readable');
    await next(client.destroy(), 'close');
  },

  async destroySoon(t) {
    const { client, peer } = await t.pair(connect);
    client.write(pattern(8 * MIB));
    client.destroySoon();
    t.log('peer', await collect(peer));
    await closed(client, peer);
  },

  async 'a reset from either end'(t) {
    for (const from of ['client', 'peer']) {
      const pair = await t.pair(connect);
      t.log(from, pair[from].resetAndDestroy() === pair[from]);
      await Promise.all([next(pair.client, 'close'), next(pair.peer, 'close')]);
    }
  },

  async 'a reset during a long write'(t) {
    const { client, peer } = await t.pair(connect);
    // Whether the read or the write meets the reset first is up to the kernel.
    client
      .removeAllListeners('error')
      .on('error', ({ code }) => t.log('client', ['ECONNRESET', 'EPIPE'].includes(code)));
    let calls = 0;
    client.write(pattern(24 * MIB), () => calls++);
    await next(peer, 'readable');
    peer.resetAndDestroy();
    await next(client, 'close');
    t.log('client', calls);
  },

  async 'an idle timeout fires, leaves the socket open, and starts again with traffic'(t) {
    const { client, peer } = await t.pair(connect);
    client.setTimeout(20, t.note('client', 'callback'));
    await next(client, 'timeout');
    peer.write('x');
    await next(client, 'data');
    await next(client, 'timeout');
    t.log('client', client.timeout, client.setTimeout(0).timeout);
    for (const bad of [-1, 'x', Number.NaN]) t.attempt(String(bad), () => client.setTimeout(bad));
  },

  async 'a stalled write times out'(t) {
    const { client } = await t.pair(connect);
    client.write(pattern(24 * MIB));
    await next(client.setTimeout(30), 'timeout');
  },

  async 'an exception in a data listener is uncaught, and the socket goes on'(t) {
    const { client, peer } = await t.pair(connect);
    const listeners = process.listeners('uncaughtException');
    process.removeAllListeners('uncaughtException');
    client.once('data', () => {
      throw new Error('mine');
    });
    peer.write('first');
    t.log('client', await next(process, 'uncaughtException'));
    for (const listener of listeners) process.on('uncaughtException', listener);
    peer.end('second');
    t.log('client', await collect(client));
  },
};
