// The small host's command line, and what it writes to the link.
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { encode } from '@msgpack/msgpack';

export const flags = parseArgs({ options: { manifest: { type: 'string' }, fault: { type: 'string' } } }).values;
export const fault = (name) => flags.fault === name;
export const tables = JSON.parse(readFileSync(new URL('../../../protocol/spec/tables.json', import.meta.url)));

export const WINDOW = 64 * 1024;
export const MAX_FRAME = 64 * 1024;

export class Violation extends Error {
  constructor(reason, message) {
    super(message);
    this.reason = reason;
  }
}

export function frame(kind, id, body) {
  const header = Buffer.alloc(12);
  header.writeUInt8(tables.frameKinds[kind], 0);
  header.writeUIntBE(body.length, 1, 3);
  header.writeBigUInt64BE(BigInt(id), 4);
  process.stdout.write(Buffer.concat([header, body]));
}

export const control = (id, message) => frame('control', id, encode(message, { ignoreUndefined: true }));

export function report(id, taken) {
  const body = Buffer.alloc(12);
  body.writeBigUInt64BE(BigInt(taken), 0);
  body.writeUInt32BE(WINDOW, 8);
  frame('credit', id, body);
}
