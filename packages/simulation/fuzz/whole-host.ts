// Frames that decode, in sequences that mostly obey the state tables, against the whole host over the fake network.
import assert from 'node:assert/strict';
import { Broker } from '../../host/src/index.js';
import { CHILD_MESSAGES, FrameReader, FrameWriter, readHostMessage, STATE_TABLES } from '../../protocol/src/index.js';
import { manifestWith } from '../../testing/manifests.js';
import { fakeLink } from '../fake-link.js';
import { FakeNetwork, LOCAL } from '../fake-network.js';
import { VirtualTime } from '../virtual-time.js';

const KINDS = {
  connect: 'stream',
  listen: 'listener',
  bind: 'udp',
  lookup: 'request',
  query: 'request',
  interfaces: 'request',
};
const FRAMES = [...Object.keys(CHILD_MESSAGES), 'data', 'datagram', 'credit', 'sync'];
const EVERYTHING = manifestWith({}, {});

/** The fake network, with the checks that need an honest child left out. */
function carelessWorld(time, random) {
  const flow = () => ({
    port: 2000,
    peerRoom: random(3000),
    peerWrote: random(30_000),
    peerEnded: !random(2),
    plainDown: 0,
  });
  const world = {
    time,
    random,
    require() {},
    spring() {},
    rights: new Set(),
    flows: { get: () => ({ ...flow(), plainDown: random(2) * 30_000 }) },
    datagramSockets: { get: () => ({ leaving: () => () => {} }) },
  };
  return Object.assign(world, { network: new FakeNetwork(world) });
}

function writeFrame(inputs, writer, id, frame, actor) {
  if (frame === 'data') return writer.data(id, inputs.bytes(200));
  if (frame === 'sync') return writer.sync(id);
  if (frame === 'credit') {
    actor.window += inputs.below(30_000);
    return writer.credit(id, inputs.oneIn(20) ? inputs.below(9) : 0, actor.window);
  }
  if (frame !== 'datagram') return writer.control(id, inputs.message(CHILD_MESSAGES, frame));
  writer.datagram(id, {
    host: inputs.oneIn(4) ? '' : inputs.host(),
    port: inputs.below(65_536),
    payload: inputs.bytes(50),
  });
}

/** One link of up to 60 frames. Returns why it ended. */
export async function wholeHost(inputs) {
  const time = new VirtualTime();
  const world = carelessWorld(time, inputs.below);
  const options = {
    limits: { sockets: inputs.pick([3, 100]) },
    resolver: () => time.sleep(inputs.below(9)).then(() => inputs.several(3, () => inputs.host())),
    prompt: () => time.sleep(inputs.below(9)).then(() => inputs.pick(['once', 'session', 'deny'])),
  };
  const broker = new Broker(options, { driver: world.network, clock: time });
  const link = fakeLink(time, inputs.below, { blind: inputs.oneIn(2), delayMs: 0, splits: false });
  const app = broker.attach(link.host, { manifest: EVERYTHING });
  const actors = new Map();
  let [lastId, lastHostId] = [-1, 0];
  const control = (id, value) => {
    const { type } = readHostMessage(value);
    if (['opened', 'listening', 'bound'].includes(type)) Object.assign(actors.get(id) ?? {}, { state: 'open' });
    if (['closed', 'addresses', 'permission'].includes(type)) actors.delete(id);
    if (type !== 'accepted') return;
    lastHostId += 2;
    actors.set(lastHostId, { kind: 'stream', state: 'open', window: 16_384 });
  };
  const reader = new FrameReader({ control, data() {}, datagram() {}, credit() {}, sync() {} });
  link.toChild.reader.on('data', (bytes) => reader.read(bytes));
  const writer = new FrameWriter((batch) => link.toHost.write(new Uint8Array(batch)));
  writer.control(0, { type: 'hello', versions: [1], window: inputs.pick([1, 16_384]) });
  for (let left = 60; left > 0 && !link.toHost.ending; left--) {
    const [id, actor] = inputs.pick([...actors]) ?? [];
    if (!actor || inputs.oneIn(4)) {
      const message = inputs.message(CHILD_MESSAGES, inputs.pick(Object.keys(KINDS)));
      lastId += 2;
      writer.control(lastId, inputs.oneIn(2) ? message : { ...message, address: LOCAL, host: '203.0.113.1' });
      actors.set(lastId, { kind: KINDS[message.type], state: 'opening', window: 16_384 });
    } else {
      const allowed = STATE_TABLES[actor.kind].child[actor.state] ?? {};
      const frame = inputs.oneIn(60) ? inputs.pick(FRAMES) : inputs.pick(Object.keys(allowed));
      if (frame && (frame !== 'abort' || inputs.oneIn(4))) {
        writeFrame(inputs, writer, id, frame, actor);
        actor.state = allowed[frame] ?? actor.state;
      }
    }
    if (inputs.oneIn(6)) inputs.pick([...world.network.listeners.values()])?.connect(world.flows.get());
    if (inputs.oneIn(6)) inputs.pick([...world.network.udp.values()])?.sink.datagram(inputs.bytes(9), LOCAL, 5000);
    if (inputs.oneIn(2)) continue;
    writer.flush();
    await time.run(inputs.below(20));
  }
  await Promise.all([broker.close(), time.run()]);
  const { reason, message } = await app.closed;
  assert.notEqual(reason, 'internal', message);
  assert.deepEqual([world.network.sockets.size, app.stats().quotaUsed], [0, 0], 'something is left');
  return reason === 'done' ? 'accepted' : `refused: ${reason}`;
}
