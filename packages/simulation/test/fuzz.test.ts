import { fuzz, TARGETS } from '../fuzz/targets.js';

test.each(Object.keys(TARGETS))('fuzzed %s give a value or a typed error', async (name) => {
  const { accepted, ...refusals } = await fuzz(name, 5000, 1);
  const refused = Object.values(refusals).reduce((sum, count) => sum + count, 0);
  // Inputs that were nearly all good, or nearly all bad, would show little.
  expect(Math.min(accepted, refused) / (accepted + refused)).toBeGreaterThan(0.1);
});
