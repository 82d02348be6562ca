import fc from 'fast-check';
import { ReceiveCredit, SendCredit, WindowPool } from '../src/index.js';
import { SEEDED, violationIn } from './frames.js';

const [POOL, FLOOR, CEILING] = [4000, 100, 1600];
const newPool = () => new WindowPool(POOL, FLOOR, CEILING);

/** A sender and a receiver, with data and reports that stay on the link until they are delivered. */
function flowOn(pool) {
  const [sender, receiver] = [new SendCredit(pool.floor), new ReceiveCredit(pool)];
  const [data, reports] = [[], []];
  const flow = {
    sender,
    receiver,
    send(most) {
      data.push(Math.min(most, sender.available));
      sender.spend(data.at(-1));
    },
    deliver: (count) => data.splice(0, count).map((amount) => receiver.receive(amount)),
    take: (most) => receiver.take(Math.min(most, receiver.received - receiver.taken)),
    grow: (wanted) => receiver.grow(wanted),
    report() {
      receiver.report();
      reports.push([receiver.taken, receiver.window]);
    },
    hear: (count) => reports.splice(0, count).map((report) => sender.update(...report)),
    round() {
      for (const step of ['send', 'deliver', 'take', 'report', 'hear']) flow[step](Number.POSITIVE_INFINITY);
    },
  };
  return flow;
}

test.each([
  ['a repeat', 40, 100, undefined, 80],
  ['a narrower window with the same limit', 60, 80, undefined, 80],
  ['a wider window', 40, 200, undefined, 180],
  ['more than was sent', 61, 100, 'credit', 80],
  ['a total that falls', 39, 200, 'credit', 80],
  ['a limit that falls', 50, 89, 'credit', 80],
])('a sender hears %s', (_, taken, window, violation, available) => {
  const credit = new SendCredit(100);
  credit.spend(60);
  credit.update(40, 100);
  expect([violationIn(() => credit.update(taken, window)), credit.available]).toEqual([violation, available]);
});

test('a receiver admits its window and no byte more, until it has reported', () => {
  const credit = new ReceiveCredit(newPool());
  credit.receive(FLOOR);
  credit.take(FLOOR / 2 - 1);
  expect([credit.unreported, credit.due]).toEqual([true, false]);
  credit.take(1);
  expect([credit.due, violationIn(() => credit.receive(1))]).toEqual([true, 'credit']);
  credit.report();
  expect([credit.unreported, credit.available]).toEqual([false, FLOOR / 2]);
});

test('any credit admits one whole datagram, and none admits none', () => {
  const credit = new ReceiveCredit(newPool());
  credit.receiveWhole(FLOOR - 1);
  credit.receiveWhole(5000);
  expect([credit.available, violationIn(() => credit.receiveWhole(0))]).toEqual([-4999, 'credit']);
});

test('a window grows to the ceiling under use, and not for a trickle', () => {
  const pool = new WindowPool(1_000_000, FLOOR, CEILING);
  const [busy, quiet] = [flowOn(pool), flowOn(pool)];
  for (let round = 0; round < 10; round++) {
    busy.round();
    for (const step of ['send', 'deliver', 'take', 'report', 'hear']) quiet[step](1);
  }
  expect([busy.receiver.window, quiet.receiver.window]).toEqual([CEILING, FLOOR]);
});

test('totals stay exact past 2^32', () => {
  const flow = flowOn(new WindowPool(0, 2 ** 30 + 1, 2 ** 30 + 1));
  for (let round = 0; round < 9; round++) flow.round();
  expect(flow.sender.taken).toBe(9 * (2 ** 30 + 1));
});

test('in any order of events, neither end is blamed, the pool adds up, and no flow is starved', () => {
  const action = fc.constantFrom('send', 'deliver', 'take', 'grow', 'report', 'hear', 'round');
  const steps = fc.array(fc.tuple(fc.nat(3), action, fc.nat(2000)), { maxLength: 400, size: 'max' });
  const property = fc.property(steps, (all) => {
    const pool = newPool();
    const flows = [0, 1, 2, 3].map(() => flowOn(pool));
    for (const [index, step, amount] of all) {
      flows[index][step](amount);
      const windows = flows.map(({ receiver }) => receiver.window);
      const lent = windows.reduce((sum, window) => sum + window - FLOOR, 0);
      const bounded = pool.free >= 0 && windows.every((window) => window >= FLOOR && window <= CEILING);
      if (!bounded || lent + pool.free !== POOL) throw new Error(`windows of ${windows}, with ${pool.free} free`);
    }
    flows[0].round();
    expect(flows[0].sender.available).toBeGreaterThanOrEqual(FLOOR);
    for (const { receiver } of [...flows, ...flows]) receiver.release();
    expect(pool.free).toBe(POOL);
  });
  fc.assert(property, SEEDED);
});

test('a small message narrows the bulk streams of its link for a while, and their limit never falls', () => {
  const pool = new WindowPool(2 ** 25, 2 ** 14, 2 ** 21);
  const [bulk, chat, sender] = [new ReceiveCredit(pool), new ReceiveCredit(pool), new SendCredit(pool.floor)];
  const windowAfter = (bytes) => {
    for (const goal = sender.sent + bytes; sender.sent < goal; ) {
      const { available } = sender;
      sender.spend(available);
      bulk.receive(available);
      bulk.take(available);
      bulk.report();
      sender.update(bulk.taken, bulk.window);
    }
    return bulk.window;
  };
  sender.spend(64);
  bulk.receive(64);
  bulk.take(64);
  expect(windowAfter(2 ** 23)).toBe(2 ** 21);
  chat.receive(64);
  expect(windowAfter(2 ** 23)).toBe(2 ** 17);
  expect(windowAfter(2 ** 24)).toBe(2 ** 21);
});
