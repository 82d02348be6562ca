// Seeded inputs that are mostly right, so that they get past the first checks, and then wrong in a few places.
import { seeded } from '../../testing/bytes.js';

const NUMBERS = [
  0,
  1,
  -1,
  4,
  6,
  255,
  256,
  1023,
  1024,
  65_535,
  65_536,
  2 ** 31,
  2 ** 32 - 1,
  2 ** 32,
  2 ** 53,
  0.5,
  NaN,
];
const WORDS = [
  '',
  ' ',
  'type',
  '__proto__',
  'constructor',
  'toString',
  'length',
  '\0',
  '\ufeff',
  '\u202e',
  '😀',
  'İ',
  '\n',
];
const LABELS = [
  'a',
  'good',
  'test',
  'LOCALHOST',
  'localhost',
  'xn--bcher-kva',
  'bücher',
  '０',
  '0x7f',
  '_x',
  '-',
  '*',
  '1',
];
const ADDRESSES = [
  ...['203.0.113.1', '192.0.2.10', '127.0.0.1', '0.0.0.0', '233.252.0.1', '2130706433', '0177.1', '10.1', '256.0.0.1'],
  ...[
    '::',
    '::1',
    '::ffff:127.0.0.1',
    'fe80::1%eth0',
    'ff02::fb',
    '64:ff9b::a00:1',
    '2001:db8::1',
    '1:2:3:4:5:6:7:8:9',
  ],
];
const MARKS = [...'[]{}:,./*-%"\\ \t', '://', '::', '\\u', '\ud800', '/*', 'null', '1e999', ...WORDS];

export class Inputs {
  constructor(seed) {
    this.below = seeded(seed);
  }

  oneIn = (count) => this.below(count) === 0;
  pick = (list) => list[this.below(list.length)];
  several = (most, make) => Array.from({ length: this.below(most + 1) }, make);
  bytes = (most) => Buffer.from(this.several(most, () => this.below(256)));

  host() {
    if (this.oneIn(2)) return this.pick(ADDRESSES);
    return [...this.several(3, () => this.pick(LABELS)), this.pick(['test', 'test', 'test.', 'localhost'])].join('.');
  }

  rule(withPort = true) {
    const base = this.pick([this.host(), this.host(), `*.${this.host()}`, '*']);
    const host = base.includes(':') ? `[${base}]` : base;
    const range = this.oneIn(4) ? `/${this.pick([0, 8, 24, 32, 33, 96, 104, 128, 129])}` : '';
    const port = () => (this.oneIn(8) ? this.pick(NUMBERS) : this.below(65_536));
    return `${host}${range}${withPort ? `:${this.pick(['*', port(), `${port()}-${port()}`])}` : ''}`;
  }

  /** Any value that MessagePack or JSON could carry. */
  value(depth = 0) {
    const kind = this.below(depth > 3 ? 5 : 7);
    if (kind === 5) return this.several(3, () => this.value(depth + 1));
    if (kind === 6) return Object.fromEntries(this.several(3, () => [this.pick(WORDS), this.value(depth + 1)]));
    if (kind === 4) return this.pick(WORDS).repeat(this.pick([1, 33, 256, 1025]));
    return [this.pick(NUMBERS), this.host(), this.pick([true, false, null]), this.bytes(4)][kind];
  }

  /** A value that is valid for a field of the protocol. */
  valid(type) {
    if (type.kind === 'boolean') return this.oneIn(2);
    if (type.kind === 'choice') return this.pick(type.values);
    if (type.kind === 'list') return this.several(3, () => this.valid(type.of));
    if (type.kind === 'map') return this.fields(type.fields);
    if (type.kind === 'string') return this.oneIn(12) ? this.pick(WORDS) : this.host().slice(0, type.max);
    return this.pick([type.min, type.max, type.min + this.below(Math.min(type.max - type.min, 60_000))]);
  }

  fields(fields) {
    const present = Object.entries(fields).filter(([, { optional }]) => !optional || this.oneIn(3));
    return Object.fromEntries(present.map(([name, { type }]) => [name, this.valid(type)]));
  }

  message(table, type = this.pick(Object.keys(table))) {
    return { type, ...this.fields(table[type].fields) };
  }

  /** Replaces, adds or removes one member, at any depth. */
  damage(value) {
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || this.oneIn(20)) return this.value();
    const entries = Object.entries(value);
    const at = this.below(entries.length);
    if (entries.length === 0 || this.oneIn(6)) entries.push([this.pick(WORDS), this.value()]);
    else if (this.oneIn(5)) entries.splice(at, 1);
    else entries[at][1] = this.damage(entries[at][1]);
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  }

  garble(text) {
    const at = this.below(text.length + 1);
    const copied = text.slice(this.below(text.length)).slice(0, this.below(40));
    const piece = this.pick([this.pick(MARKS), this.pick(MARKS), copied, '']).repeat(this.oneIn(30) ? 200 : 1);
    return text.slice(0, at) + piece + text.slice(at + this.below(3));
  }

  corrupt(bytes) {
    const at = this.below(bytes.length + 1);
    const piece = this.oneIn(2)
      ? this.bytes(2)
      : Buffer.from([this.pick([0, 0x7f, 0x80, 0xc1, 0xc7, 0xdd, 0xdf, 0xff])]);
    return Buffer.concat([
      bytes.subarray(0, at),
      piece,
      bytes.subarray(at + (this.oneIn(4) ? this.below(4) : piece.length)),
    ]);
  }

  /** Applies `change` to `value` from none to three times. */
  spoil(value, change) {
    let result = value;
    for (let left = this.pick([0, 1, 1, 2, 3]); left > 0; left--) result = change.call(this, result);
    return result;
  }
}
