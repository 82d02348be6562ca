// The shipped vectors, against our codec, against a second MessagePack library, and against the shipped schema.
import { decode, encode } from '@msgpack/msgpack';
import { CHILD_MESSAGES, FrameKind, HOST_MESSAGES } from '../src/index.js';
import { byteByByte, fromHex, read, shipped, toHex, VECTORS, violationIn, write } from './frames.js';
import { validator } from './schema.cjs';

const SCHEMA = shipped('messages.schema.json');
const FITS = { child: validator(SCHEMA, 'ChildMessage'), host: validator(SCHEMA, 'HostMessage') };
const controls = VECTORS.valid.filter(({ frame }) => frame.kind === 'control');
const bodyOf = (hex) => fromHex(hex).subarray(12);

function decodeStrictly(body) {
  const refuse = () => {
    throw new Error('outside the subset');
  };
  const mapKeyConverter = (key) => (typeof key === 'string' ? key : refuse());
  return decode(body, { extensionCodec: { decode: refuse }, mapKeyConverter });
}

test.each(VECTORS.valid)('valid, $name', ({ sender, hex, frame, shortest }) => {
  const bytes = fromHex(hex);
  expect(read([bytes], sender)).toEqual({ frames: [frame], midFrame: false });
  expect(read(byteByByte(bytes), sender)).toEqual({ frames: [frame], midFrame: false });
  expect(read([fromHex(`${hex}${hex}01`)], sender)).toEqual({ frames: [frame, frame], midFrame: true });
  expect(read([bytes.subarray(0, -1)], sender).midFrame).toBe(true);
  expect(toHex(write([frame])) === hex).toBe(shortest);

  const header = [bytes[0], bytes.readUIntBE(1, 3), Number(bytes.readBigUInt64BE(4))];
  expect(header).toEqual([shipped('tables.json').frameKinds[frame.kind], bytes.length - 12, frame.id]);
  if (frame.kind !== 'control') return;
  const value = decodeStrictly(bodyOf(hex));
  expect(value).toMatchObject(frame.message);
  expect(FITS[sender](value)).toBe(true);
  expect(toHex(encode(frame.message)) === toHex(bodyOf(hex))).toBe(shortest);
});

test.each(VECTORS.invalid)('invalid, $name', ({ sender, hex, reason }) => {
  const bytes = fromHex(hex);
  for (const chunks of [[bytes], byteByByte(bytes), [Buffer.concat([bytes, Buffer.alloc(16)])]]) {
    expect(violationIn(() => read(chunks, sender))).toBe(reason);
  }
  if (reason === 'encoding') expect(() => decodeStrictly(bodyOf(hex))).toThrow();
  if (reason === 'message') expect(FITS[sender](decodeStrictly(bodyOf(hex)))).toBe(false);
});

test('the vectors show every frame kind, every message and every field', () => {
  const [wanted, shown] = [new Set(), new Set()];
  const want = (owner, fields) => {
    wanted.add(owner);
    for (const [name, { type }] of Object.entries(fields)) {
      wanted.add(`${owner}.${name}`);
      if (type.kind === 'map') want(type.name, type.fields);
    }
  };
  const show = (owner, fields, value) => {
    shown.add(owner);
    for (const [name, { type }] of Object.entries(fields).filter(([name]) => name in value)) {
      shown.add(`${owner}.${name}`);
      if (type.kind === 'map') show(type.name, type.fields, value[name]);
    }
  };
  const tables = { child: CHILD_MESSAGES, host: HOST_MESSAGES };
  for (const [sender, table] of Object.entries(tables)) {
    for (const [type, { fields }] of Object.entries(table)) want(`${sender}.${type}`, fields);
  }
  for (const { sender, frame } of controls) {
    show(`${sender}.${frame.message.type}`, tables[sender][frame.message.type].fields, frame.message);
  }
  expect(shown).toEqual(wanted);
  expect(new Set(VECTORS.valid.map(({ frame }) => frame.kind))).toEqual(new Set(Object.keys(FrameKind)));
});
