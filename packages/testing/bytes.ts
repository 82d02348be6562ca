import { createCipheriv, createHash } from 'node:crypto';

export const MIB = 1024 * 1024;

/** Seeded bytes with no period, so that a lost, repeated or reordered piece changes the hash. */
export function noise(length, seed = 0) {
  const key = Buffer.alloc(16);
  key.writeUInt32BE(seed);
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

export const sha = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** A seeded source of integers from 0 to below `bound`. */
export function seeded(seed) {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}
