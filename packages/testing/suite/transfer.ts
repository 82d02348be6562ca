// Bytes arrive whole and in order, whatever the pace and however the connection ends.
import { once } from 'node:events';
import { MIB, noise, seeded, sha } from '../bytes.js';
import { closing, echoServer, readAll, tcpClient, tcpServer } from '../peers.js';
import { settled, until } from '../wait.js';
import { dialled, listening } from './probe.js';

export function transferCases(setUp) {
  test.each(['127.0.0.1', '::1'])('echoes over %s', async (host) => {
    const { face } = await setUp();
    const probe = await dialled(face, (await echoServer({ host })).port, { host });
    probe.socket.write(Buffer.from('ping'));
    expect(await probe.text(4)).toBe('ping');
    probe.socket.close();
    expect(await probe.closed).toBeUndefined();
  });

  test('a slow reader gets all 8 MiB that the peer sent before closing, then one close', async () => {
    const { face } = await setUp();
    const sent = noise(8 * MIB);
    const probe = await dialled(face, (await tcpServer((socket) => socket.end(sent))).port);
    probe.onData = () => {
      probe.socket.pause();
      setTimeout(() => probe.socket.resume(), 1);
    };
    expect(await probe.closed).toBeUndefined();
    expect(sha(probe.bytes)).toBe(sha(sent));
    expect(probe.log.filter((entry) => entry !== 'end')).toEqual(['open', 'close']);
  });

  test('4 MiB written and closed in one tick all arrive, then FIN, 50 times', async () => {
    const { face } = await setUp();
    const sent = noise(4 * MIB);
    const peer = await tcpServer();
    for (let round = 0; round < 50; round++) {
      const probe = await dialled(face, peer.port);
      probe.socket.write(sent);
      probe.socket.close();
      expect((await readAll(await peer.next())).equals(sent)).toBe(true);
      expect(await probe.closed).toBeUndefined();
    }
  });

  test('closing with input unread does not cost the peer the tail of the reply', async () => {
    const { face } = await setUp();
    const reply = noise(MIB);
    const server = await listening(face);
    const client = await tcpClient(server.port);
    const probe = await server.first();
    probe.socket.pause();
    client.write(noise(2 * MIB));
    probe.socket.write(reply);
    probe.socket.close();
    await settled(() => client.bytesRead);
    expect(sha(await readAll(client))).toBe(sha(reply));
    server.close();
  });

  test('one write of ten times the widest window is split and delivered', async () => {
    const { face } = await setUp();
    const sent = noise(10 * MIB + 1);
    const probe = await dialled(face, (await echoServer()).port);
    probe.socket.write(sent);
    await until(() => probe.length === sent.length);
    expect(sha(probe.bytes)).toBe(sha(sent));
    probe.socket.close();
  });

  test('eight sockets with random chunks and pauses each stay whole and in order', async () => {
    const { face } = await setUp();
    const { port } = await echoServer();
    const transfer = async (seed) => {
      const random = seeded(seed);
      const sent = noise(MIB, seed);
      const probe = await dialled(face, port);
      probe.onData = () => {
        if (random(4) > 0) return;
        probe.socket.pause();
        setTimeout(() => probe.socket.resume(), random(3));
      };
      for (let at = 0, size = 0; at < sent.length; at += size) {
        size = 1 + random(2 ** random(18));
        await probe.socket.write(sent.subarray(at, at + size));
      }
      await until(() => probe.length >= sent.length);
      expect(sha(probe.bytes)).toBe(sha(sent));
      probe.socket.close();
    };
    await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map(transfer));
  });

  test('a view sends its own bytes, and a buffer sent twice stays whole', async () => {
    const { face } = await setUp();
    const buffer = new Uint8Array(1024).fill(0xee);
    buffer.set([1, 2, 3, 4], 500);
    const peer = await tcpServer();
    const probe = await dialled(face, peer.port);
    for (const view of [buffer.subarray(500, 504), buffer, buffer]) await probe.socket.write(view);
    probe.socket.close();
    expect([...(await readAll(await peer.next()))]).toEqual([1, 2, 3, 4, ...buffer, ...buffer]);
    expect(buffer.byteLength).toBe(1024);
  });

  test('a peer with 256 MiB for an app that is not reading stalls, and all arrives later', async () => {
    const { face, app } = await setUp();
    const block = noise(MIB);
    let offered = 0;
    const peer = await tcpServer();
    const probe = await dialled(face, peer.port);
    probe.socket.pause();
    const socket = await peer.next();
    const offering = (async () => {
      for (; offered < 256; offered++) if (!socket.write(block)) await once(socket, 'drain');
      socket.end();
    })();
    expect(await settled(() => offered)).toBeLessThan(32);
    expect(app.stats().sockets[0].bytesReceived).toBeLessThan(4 * MIB);
    let [position, wrong] = [0, 0];
    probe.onData = () => {
      for (const chunk of probe.chunks.splice(0)) {
        for (let at = 0; at < chunk.length; ) {
          const expected = block.subarray(position % MIB, (position % MIB) + chunk.length - at);
          if (!expected.equals(chunk.subarray(at, at + expected.length))) wrong++;
          at += expected.length;
          position += expected.length;
        }
      }
    };
    probe.socket.resume();
    await Promise.all([offering, probe.closed]);
    expect({ position, wrong }).toEqual({ position: 256 * MIB, wrong: 0 });
  });

  test('a peer that does not read stalls a writer that heeds backpressure', async () => {
    const { face, app } = await setUp();
    const block = noise(256 * 1024);
    const peer = await tcpServer();
    const probe = await dialled(face, peer.port);
    let written = 0;
    const writing = (async () => {
      for (; written < 256; written++) await probe.socket.write(block);
      probe.socket.close();
    })();
    expect(await settled(() => written)).toBeLessThan(128);
    expect(app.stats().sockets[0].buffered).toBeLessThanOrEqual(MIB);
    expect((await readAll(await peer.next())).length).toBe(64 * MIB);
    await writing;
  });

  test('after our FIN the peer can still answer, and after its FIN we can', async () => {
    const { face } = await setUp();
    const peer = await tcpServer(undefined, { allowHalfOpen: true });
    const asker = await dialled(face, peer.port, { allowHalfOpen: true });
    asker.socket.write(Buffer.from('question'));
    asker.socket.end();
    const first = await peer.next();
    first.end(`answer to ${await readAll(first)}`);
    expect(await asker.closed).toBeUndefined();
    expect(String(asker.bytes)).toBe('answer to question');

    const answerer = await dialled(face, peer.port, { allowHalfOpen: true });
    const second = (await peer.next()).end('question');
    await until(() => answerer.log.includes('end'));
    answerer.socket.write(Buffer.from('late answer'));
    answerer.socket.end();
    expect(String(await readAll(second))).toBe('late answer');
    expect(await answerer.closed).toBeUndefined();
  });

  test('a listener closed twice leaves its connection alive and its port free', async () => {
    const { face } = await setUp();
    const server = await listening(face);
    const client = await tcpClient(server.port);
    const probe = await server.first();
    await server.close();
    await server.close();
    const again = await listening(face, server.port);
    client.write('still here');
    expect(await probe.text(10)).toBe('still here');
    (await tcpClient(again.port)).end('new');
    expect(await (await again.first()).text(3)).toBe('new');
    again.close();
    probe.socket.close();
    await closing(client);
  });

  test('300 stalled sockets with eager peers do not stop another', async () => {
    const { face, app } = await setUp();
    const flood = noise(512 * 1024);
    const eager = await tcpServer((socket) => socket.write(flood));
    const stall = async () => {
      const probe = await dialled(face, eager.port);
      probe.socket.pause();
      return probe;
    };
    const stalled = await Promise.all(Array.from({ length: 300 }, stall));
    await settled(() => app.stats().bytesReceived);
    const sent = noise(4 * MIB);
    const live = await dialled(face, (await echoServer()).port);
    live.socket.write(sent);
    await until(() => live.length === sent.length);
    expect(sha(live.bytes)).toBe(sha(sent));
    for (const probe of [live, ...stalled]) probe.socket.abort();
  });
}
