import fc from 'fast-check';
import { ByteQueue, Fifo } from '../src/index.js';
import { SEEDED } from './frames.js';

test('a Fifo behaves as an array does', () => {
  const step = fc.constantFrom('push', 'push', 'push', 'shift', 'shift', 'pop');
  const property = fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
    const [fifo, array] = [new Fifo(), []];
    const views = (queue, last) =>
      steps.map((name, item) => [name === 'push' ? void queue.push(item) : queue[name](), queue.length, last()]);
    expect(views(fifo, () => fifo.last)).toEqual(views(array, () => array.at(-1)));
    expect([fifo.drain(), fifo.length]).toEqual([array, 0]);
  });
  fc.assert(property, SEEDED);
});

test('ByteQueues that share their spare blocks each give back their own bytes, in order', () => {
  const source = Buffer.from(Array.from({ length: 200_000 }, (_, index) => index % 251));
  const size = fc.oneof(fc.nat(20), fc.constantFrom(4095, 4096, 4097, 32_768, 65_536), fc.nat(150_000));
  const action = fc.constantFrom('push', 'push', 'consume', 'consume', 'clear');
  const property = fc.property(fc.array(fc.tuple(fc.nat(1), action, size), { maxLength: 30, size: 'max' }), (steps) => {
    const queues = [0, 1].map(() => ({ queue: new ByteQueue(), model: Buffer.alloc(0) }));
    for (const [offset, [index, step, count]] of steps.entries()) {
      const one = queues[index];
      const bytes = source.subarray(offset, offset + count);
      one.queue[step](step === 'push' ? bytes : Math.min(count, one.model.length));
      if (step === 'push') one.model = Buffer.concat([one.model, bytes]);
      else one.model = one.model.subarray(step === 'clear' ? one.model.length : count);
      for (const { queue, model } of queues) {
        const same = (most) => Buffer.concat(queue.peek(most)).equals(model.subarray(0, most));
        expect([queue.length, same(count), same(model.length + 1)]).toEqual([model.length, true, true]);
      }
    }
  });
  fc.assert(property, { ...SEEDED, numRuns: 100 });
});
