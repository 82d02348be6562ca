// Buffers are reused on the hot path. No byte may change while it is in use, and none may reach another socket or app.
import { once } from 'node:events';
import { ByteQueue } from '../../protocol/src/index.js';
import { MIB, noise, seeded, sha } from '../../testing/bytes.js';
import { attachChild, portPair, testBroker } from '../../testing/linked.js';
import { echoServer, readAll, tcpServer, udpPeer } from '../../testing/peers.js';
import { makeApp } from '../../testing/processes.js';
import { event, settled, until } from '../../testing/wait.js';

async function open({ mozTCPSocket }, port) {
  const socket = mozTCPSocket.open('127.0.0.1', port, { binaryType: 'arraybuffer' });
  await event(socket, 'open');
  return socket;
}

/** Keeps the very buffers that the app was given, so that a later write to one shows. */
function keep(socket) {
  const chunks = [];
  socket.ondata = ({ data }) => chunks.push(Buffer.from(data));
  return async (length) => {
    await until(() => chunks.reduce((sum, chunk) => sum + chunk.length, 0) >= length);
    return Buffer.concat(chunks);
  };
}

test('queues that share blocks keep their own bytes, and a view holds until it is consumed', () => {
  const random = seeded(1);
  const lanes = [1, 2, 3].map((seed) => ({ queue: new ByteQueue(), source: noise(24 * MIB, seed), put: 0, got: 0 }));
  for (let step = 0; step < 1500; step++) {
    const lane = lanes[random(lanes.length)];
    const size = 1 + random(random(2) ? 100 : 150_000);
    if (random(2)) {
      lane.queue.push(lane.source.subarray(lane.put, lane.put + size));
      lane.put += size;
    } else if (lane.views) {
      const seen = Buffer.concat(lane.views);
      expect(seen.equals(lane.source.subarray(lane.got, lane.got + seen.length))).toBe(true);
      lane.queue.consume(seen.length);
      lane.got += seen.length;
      lane.views = undefined;
    } else {
      lane.views = lane.queue.peek(size);
    }
    expect(lane.queue.length).toBe(lane.put - lane.got);
  }
  expect(Math.min(...lanes.map(({ got }) => got))).toBeGreaterThan(MIB);
});

test('output that waits for a stalled peer survives the traffic of another app', async () => {
  const { broker } = testBroker();
  const [first, second] = [await attachChild(broker), await attachChild(broker)];
  const [stalled, echo] = [await tcpServer(), await echoServer()];
  const [waiting, busy] = [await open(first, stalled.port), await open(second, echo.port)];
  const [held, churn] = [noise(12 * MIB, 1), noise(12 * MIB, 2)];
  const reused = Buffer.from(held);
  waiting.send(reused);
  reused.fill(0);
  await settled(() => waiting.bufferedAmount);
  expect(first.app.stats().sockets[0].buffered).toBeGreaterThan(0);

  const echoed = keep(busy);
  busy.send(churn);
  expect(sha(await echoed(churn.length))).toBe(sha(churn));
  busy.close();
  waiting.close();
  expect(sha(await readAll(await stalled.next()))).toBe(sha(held));
});

test("no byte of one app is anywhere in the memory that another app's port is sent", async () => {
  const { broker } = testBroker();
  const posted = [];
  const watched = () => {
    const ends = portPair();
    ends.child.on('message', (data) => posted.push(Buffer.from(data.buffer ?? data)));
    return ends;
  };
  const [secretive, curious] = [await attachChild(broker), await attachChild(broker, { channel: watched })];
  const [echo, udp] = [await echoServer(), await udpPeer({ echo: true })];
  const secret = Buffer.alloc(300_000, 'SECRET');
  const peer = { remoteAddress: '127.0.0.1', remotePort: udp.port };
  for (const [child, bytes] of [
    [secretive, secret],
    [curious, Buffer.from('harmless')],
    [secretive, secret],
    [curious, Buffer.alloc(70_000, 'harmless')],
  ]) {
    const socket = await open(child, echo.port);
    const echoed = keep(socket);
    socket.send(bytes);
    expect(sha(await echoed(bytes.length))).toBe(sha(bytes));
    socket.close();
    const datagrams = new child.UDPSocket(peer);
    await datagrams.opened;
    datagrams.send(bytes.subarray(0, 1000));
    expect(Buffer.from((await event(datagrams, 'message')).data)).toEqual(bytes.subarray(0, 1000));
    datagrams.close();
  }
  expect([Buffer.concat(posted).includes('harmless'), Buffer.concat(posted).includes('SECRET')]).toEqual([true, false]);
});

/** Sends from one buffer that it overwrites at once, and looks at what it received only at the end. */
const HOARDER = `
const [port, first] = process.argv.slice(2).map(Number);
const reused = new Uint8Array(100000);
const sizes = [1, 100000, 700, 65536, 3, 4097, 30000, 64];
const total = 8 * sizes.reduce((sum, size) => sum + size);
for (let mark = first; mark < first + 6; mark++) {
  const socket = navigator.mozTCPSocket.open('127.0.0.1', port, { binaryType: 'arraybuffer' });
  const kept = [];
  let [step, got] = [0, 0];
  socket.onopen = socket.ondrain = () => {
    for (let room = true; room && step < 64; reused.fill(0)) room = socket.send(reused.fill(mark).subarray(0, sizes[step++ % 8]));
  };
  socket.ondata = ({ data }) => {
    kept.push(new Uint8Array(data));
    if ((got += data.byteLength) === total) socket.close();
  };
  process.on('exit', () => console.log(got === total && kept.every((bytes) => bytes.every((byte) => byte === mark))));
}`;

test('two sandboxed apps with six busy sockets each see only their own bytes, and keep them', async () => {
  const { broker } = testBroker();
  const { port } = await echoServer();
  const folder = makeApp(HOARDER);
  const outputs = [1, 101].map(async (first) => {
    const app = await broker.launch(folder, { args: [`${port}`, `${first}`], stdio: ['ignore', 'pipe', 'inherit'] });
    const [output] = await Promise.all([readAll(app.stdout), app.closed, once(app.stdout, 'close')]);
    return String(output);
  });
  expect(await Promise.all(outputs)).toEqual(['true\n'.repeat(6), 'true\n'.repeat(6)]);
  await until(() => broker.stats().length === 0);
});
