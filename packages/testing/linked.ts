// A real broker and a real child in this process, on real loopback sockets. Each link ends with a leak check.
import { MessageChannel } from 'node:worker_threads';
import { coreOf } from '../child/src/core/handle.js';
import { connect } from '../child/src/index.js';
import { createMozSockets } from '../child/src/moz/index.js';
import { Broker } from '../host/src/index.js';
import { onCleanup } from './cleanup.js';
import { LOOPBACK_MANIFEST } from './manifests.js';
import { confinedDriver, tableResolver } from './network-double.js';
import { until } from './wait.js';

/** Takes a broker's options, `names` for its resolver and `bare` for its driver. */
export function testBroker({ names, bare, ...options } = {}) {
  const resolver = tableResolver(names);
  const driver = confinedDriver([options.ca ?? []].flat(), { bare });
  const broker = new Broker({ resolver, ...options }, { driver });
  onCleanup(() => broker.close({ force: true }));
  return { broker, driver, resolver };
}

export function portPair() {
  const { port1, port2 } = new MessageChannel();
  return { host: port1, child: port2 };
}

/** The test must have closed its sockets: neither end may hold an actor, a quota slot or any credit. */
export async function expectNoLeaks(app, link, freeAtStart) {
  await until(() => {
    const { sockets, quotaUsed } = app.stats();
    expect({ sockets, quotaUsed }).toEqual({ sockets: [], quotaUsed: 0 });
    if (!link) return;
    expect([...coreOf(link).actors.live.keys()]).toEqual([]);
    expect(coreOf(link).pool.free).toBe(freeAtStart);
  }, 5000);
}

/** `channel` makes the two ends, as `portPair` does. */
export async function attachChild(broker, { manifest = LOOPBACK_MANIFEST, policy, channel = portPair } = {}) {
  const ends = await channel();
  const app = broker.attach(ends.host, { manifest, policy });
  const link = await connect(ends.child);
  const { free } = coreOf(link).pool;
  let violation;
  app.closed.then(({ reason, message }) => {
    if (reason !== 'done' && reason !== 'lost') violation = message;
  });
  onCleanup(async () => {
    try {
      await expectNoLeaks(app, link, free);
      expect(violation).toBeUndefined();
    } finally {
      link.close();
    }
  });
  return { app, link, ends, ...createMozSockets(link) };
}

/** Takes the options of both `testBroker` and `attachChild`. `policy` is the app's. */
export async function linked({ manifest, policy, channel, ...options } = {}) {
  const host = testBroker(options);
  return { ...host, ...(await attachChild(host.broker, { manifest, policy, channel })) };
}
