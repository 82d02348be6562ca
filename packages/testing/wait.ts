import { setTimeout as delay } from 'node:timers/promises';

/** For a state that no event announces. `check` returns something truthy, or passes its expectations, in the end. */
export async function until(check, limitMs = 20_000) {
  for (const deadline = Date.now() + limitMs; ; await delay(5)) {
    try {
      const value = await check();
      if (value || value === undefined) return value;
      throw new Error(`never came true: ${check}`);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** Resolves to `measure()` once it has stopped changing. A stall is an absence of events, so it has to be watched. */
export async function settled(measure) {
  let last = measure();
  for (let same = 0; same < 10; ) {
    await delay(10);
    const now = measure();
    same = now === last ? same + 1 : 0;
    last = now;
  }
  return last;
}

/** The next event of a Gecko-style socket. */
export const event = (target, type) => new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));

export function deferred() {
  const parts = {};
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }));
  return parts;
}
