// The known abuses of multiplexed channels. Each is done by a raw child, beside an app that must keep working.
import { FrameKind, MAX_BATCH_BYTES, MAX_BODY_BYTES, MAX_VALUES } from '../../protocol/src/index.js';
import { MIB } from '../../testing/bytes.js';
import { manifestWith } from '../../testing/manifests.js';
import { closing, tcpServer } from '../../testing/peers.js';
import { brokerWithBystander, rawChild } from '../../testing/raw-child.js';
import { deferred, settled, until } from '../../testing/wait.js';

const U32 = 0xffff_ffff;
/** The link ends at 16 MiB, which the replies to one turn's frames may overshoot. */
const MOST_BACKLOG = 17 * MIB;

function header(kind, length, id = 0) {
  const bytes = Buffer.alloc(12);
  bytes.writeUInt32BE(kind * 2 ** 24 + length);
  bytes.writeUInt32BE(id, 8);
  return bytes;
}

const control = (body) => Buffer.concat([header(FrameKind.control, body.length), Buffer.from(body)]);
const failures = (child, code) => child.heard.filter(({ error }) => error?.code === code).length;

/** A peer that writes for as long as it is read, up to a bound that no test should reach. */
const firehose = () =>
  tcpServer((socket) => {
    const block = Buffer.alloc(MIB);
    let left = 256;
    const pour = () => left-- > 0 && socket.write(block, (error) => error || pour());
    pour();
  });

describe('opening and cancelling in a loop', () => {
  const flood = async (child, host) => {
    let id;
    for (let round = 0; round < 500; round++) {
      id = child.construct({ type: 'connect', host: host(round), port: 8000 });
      // A request that is answered shows that the host has got as far as the slow step.
      if (round < 8) await child.hear(child.construct({ type: 'query', operation: 'connect' }), 'permission');
      child.writer.control(id, { type: 'abort' });
    }
    await child.hear(id, 'closed');
  };

  test('cannot pile up lookups: each holds its slot until it has ended', async () => {
    const answer = deferred();
    const names = { 'slow.test': () => answer.promise };
    const { broker, resolver, driver, echo } = await brokerWithBystander({ names, limits: { sockets: 16 } });
    const child = await rawChild(broker);
    await flood(child, () => 'slow.test');
    await echo();
    expect(resolver.asked.length).toBeLessThanOrEqual(16);
    expect(child.app.stats().quotaUsed).toBe(resolver.asked.length);
    expect(resolver.asked.length).toBeGreaterThanOrEqual(8);
    answer.resolve(['203.0.113.1']);
    await until(() => child.app.stats().quotaUsed === 0);
    expect(driver.dials.filter(({ port }) => port === 8000)).toEqual([]);
  });

  test('cannot pile up prompts, and a late yes dials nothing', async () => {
    const answer = deferred();
    const prompt = jest.fn(() => answer.promise);
    const { broker, driver } = await brokerWithBystander({ prompt, limits: { prompts: 4 } });
    const child = await rawChild(broker);
    await flood(child, (round) => `203.0.113.${1 + (round % 250)}`);
    expect(prompt).toHaveBeenCalledTimes(4);
    expect(child.app.stats().quotaUsed).toBeGreaterThanOrEqual(4);
    answer.resolve('once');
    await until(() => child.app.stats().quotaUsed === 0);
    expect(driver.dials.filter(({ port }) => port === 8000)).toEqual([]);
  });

  test('cannot pile up dials', async () => {
    const { broker, driver } = await brokerWithBystander({ limits: { sockets: 16 } });
    const child = await rawChild(broker, { manifest: manifestWith({ connect: ['203.0.113.1:*'] }) });
    await flood(child, () => '203.0.113.1');
    const dials = driver.dials.filter(({ port }) => port === 8000);
    expect(dials.length).toBeGreaterThanOrEqual(8);
    expect(dials.filter(({ cancelled }) => !cancelled)).toEqual([]);
    await until(() => child.app.stats().quotaUsed === 0);
  });
});

describe('provoking replies and never reading them', () => {
  /** Each reply quotes the name, with six characters for each of its own. */
  const provoke = (child, count) => {
    let id;
    for (let index = 0; index < count; index++) id = child.construct({ type: 'lookup', name: '\x01'.repeat(170) });
    return id;
  };

  test('on a port, ends the link at the bound', async () => {
    const { broker, echo } = await brokerWithBystander();
    const child = await rawChild(broker);
    child.polite = false;
    provoke(child, 30_000);
    await echo();
    expect(await child.app.closed).toMatchObject({ reason: 'overload' });
    await child.hear(0, 'bye');
    expect(failures(child, 'EINVAL') * 1024).toBeLessThan(MOST_BACKLOG);
  });

  test('on a stream, makes the host stop reading', async () => {
    const { broker, echo } = await brokerWithBystander();
    const child = await rawChild(broker, { over: 'stream' });
    child.deafen();
    provoke(child, 40_000);
    const backlog = () => child.app.stats().linkBacklog;
    await until(() => backlog() >= 12 * MIB);
    await echo();
    expect(await settled(backlog)).toBeLessThan(13 * MIB);
  });

  test('a child on a port that was only slow can catch up from a stall', async () => {
    const { broker } = await brokerWithBystander();
    const child = await rawChild(broker);
    child.polite = false;
    const last = provoke(child, 11_800);
    await child.hear(last, 'closed');
    expect(child.app.stats().linkBacklog).toBeGreaterThan(12 * MIB);
    for (const { type, nonce } of child.heard) if (type === 'ping') child.writer.control(0, { type: 'pong', nonce });
    await until(() => child.app.stats().linkBacklog < MIB);
  });

  test('sending faster than the host reads, on a port that cannot be paused, ends the link', async () => {
    const { broker, port } = await brokerWithBystander({ limits: { sockets: 8, bufferedBytes: MIB } });
    const child = await rawChild(broker);
    const id = await child.connect(port);
    const batch = Buffer.concat(Array(80_000).fill(header(FrameKind.sync, 0, id)));
    for (let index = 0; index < 24; index++) child.bytes(batch);
    expect(await child.app.closed).toMatchObject({ reason: 'overload' });
  });
});

describe.each(['port', 'stream'])('over a %s', (over) => {
  test('credit for bytes never read brings no more than the link may hold', async () => {
    const { broker, echo } = await brokerWithBystander();
    const server = await firehose();
    const child = await rawChild(broker, { over, window: U32 });
    child.deafen();
    for (let index = 0; index < 20; index++) child.construct({ type: 'connect', host: server.host, port: server.port });
    await until(() => child.app.stats().linkBacklog >= MIB);
    await settled(() => child.app.stats().bytesReceived);
    await echo();
    const { linkBacklog, sockets } = child.app.stats();
    expect(linkBacklog).toBeLessThan(9 * MIB);
    expect(sockets.map(({ buffered }) => buffered)).toEqual(Array(20).fill(0));
  });

  test.each([
    ['credit beyond what is outstanding', 'credit', ({ writer }, id) => writer.credit(id, 1, 16_384)],
    ['credit that goes backwards', 'credit', ({ writer }, id) => writer.credit(id, 0, 1)],
    ['data beyond the window', 'credit', ({ writer }, id) => writer.data(id, Buffer.alloc(MAX_BODY_BYTES))],
    ['a pong that was guessed', 'credit', ({ writer }) => writer.control(0, { type: 'pong', nonce: 'guess' })],
    ['an id that was never issued', 'id', ({ writer }, id) => writer.sync(id + 2)],
    ['an id used again', 'id', ({ writer }, id) => writer.control(id, { type: 'lookup', name: 'localhost' })],
    ['a message for another kind of actor', 'state', ({ writer }, id) => writer.control(id, { type: 'suspend' })],
    ['a huge declared length, and no body', 'frame', ({ bytes }) => bytes(header(FrameKind.control, 0xff_ffff))],
    ['a body one byte too long', 'frame', ({ bytes }, id) => bytes(header(FrameKind.data, MAX_BODY_BYTES + 1, id))],
    ['deep nesting', 'encoding', ({ bytes }) => bytes(control(Buffer.alloc(MAX_BODY_BYTES, 0x91)))],
    ['an array of four billion items', 'encoding', ({ bytes }) => bytes(control([0xdd, 255, 255, 255, 255, 0]))],
    ['a string of four gigabytes', 'encoding', ({ bytes }) => bytes(control([0xdb, 255, 255, 255, 255, 0]))],
    [
      'too many values',
      'encoding',
      ({ writer }) => writer.control(0, { type: 'bye', more: Array(MAX_VALUES).fill(0) }),
    ],
    ['an extension type', 'encoding', ({ bytes }) => bytes(control([0xd4, 0x72, 0x40]))],
  ])('%s ends that link, and frees its sockets', async (_name, reason, abuse) => {
    const { broker } = await brokerWithBystander();
    const server = await tcpServer();
    const child = await rawChild(broker, { over });
    abuse(child, await child.connect(server.port));
    expect(await child.app.closed).toMatchObject({ reason });
    await closing(await server.next());
    expect(child.app.stats()).toMatchObject({ sockets: [], quotaUsed: 0 });
  });

  test.each([
    ['empty frames', 200_000, (writer, id) => writer.data(id, Buffer.alloc(0))],
    ['one-byte credit', 400_000, (writer, id, index) => writer.credit(id, 0, 16_385 + index)],
    [
      'long fields that nobody reads',
      100,
      (writer, id) => writer.control(id, { type: 'configure', x: 'é'.repeat(1e5) }),
    ],
  ])('%s leave other links their turn', async (_name, count, frame) => {
    const { broker, echo, port } = await brokerWithBystander();
    const child = await rawChild(broker, { over });
    const id = await child.connect(port);
    for (let index = 0; index < count; index++) frame(child.writer, id, index);
    child.writer.control(id, { type: 'abort' });
    // Turns of the event loop, not time: the flood takes a hundred or more, and an echo takes a handful.
    for (let round = 0; round < 5; round++) await echo();
    expect(child.app.stats().sockets).toHaveLength(1);
    await child.hear(id, 'closed');
  });
});

test('a message over the limit, or one that is not bytes, ends the link', async () => {
  const { broker } = await brokerWithBystander();
  for (const message of [Buffer.alloc(MAX_BATCH_BYTES + 1), { length: 12 }, new SharedArrayBuffer(12)]) {
    const child = await rawChild(broker);
    child.bytes(message);
    expect(await child.app.closed).toMatchObject({ reason: 'frame' });
  }
});

test("an id names only the sender's own socket", async () => {
  const { broker } = await brokerWithBystander();
  const child = await rawChild(broker);
  child.writer.control(1, { type: 'abort' });
  expect(await child.app.closed).toMatchObject({ reason: 'id' });
});

test('UDP commands that wait behind a lookup count against the budget by their size', async () => {
  const names = { 'slow.test': () => new Promise(() => {}) };
  const limits = { sockets: 4, bufferedBytes: 96 * 1024, connectTimeoutMs: 300 };
  const { broker } = await brokerWithBystander({ names, limits });
  const child = await rawChild(broker);
  const id = child.construct({ type: 'bind', address: '127.0.0.1', port: 0 });
  await child.hear(id, 'bound');
  child.writer.datagram(id, { host: 'slow.test', port: 8000, payload: Buffer.alloc(0) });
  const long = '😀'.repeat(255);
  for (let n = 0; n < 60; n++) child.writer.control(id, { type: 'join', group: long, source: long, interface: long });
  await until(() => child.heard.filter(({ type }) => type === 'result').length === 61);
  expect([failures(child, 'EINVAL'), failures(child, 'ENOBUFS')]).toEqual([10, 50]);
});
