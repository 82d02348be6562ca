/**
 * Stands in for msgpackr in the scripts for pages. msgpackr would add 15 KB gzipped, mostly for records and extension
 * types that the protocol forbids, and `@msgpack/msgpack` 5 KB.
 *
 * For what a message can hold, it writes the same bytes as msgpackr and reads the same values; `web-bundle.test.ts`
 * holds it to that. It checks nothing: the protocol walks each body first, and refuses all that is not read here.
 */
const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

function write(out: number[], value: unknown): void {
  // The tags from `first` on stand for 1, 2 and 4 bytes. Arrays and maps have no form with 1 byte.
  const wide = (first: number, number: number, step: number): void => {
    out.push(first + step);
    for (let shift = (8 << step) - 8; shift >= 0; shift -= 8) out.push(number >>> shift);
  };
  const header = (short: number, limit: number, first: number, size: number): void => {
    if (size < limit) out.push(short + size);
    else wide(first, size, size > 0xffff ? 2 : size > 0xff || limit === 16 ? 1 : 0);
  };
  if (value === null || value === undefined) {
    out.push(0xc0);
  } else if (typeof value === 'boolean') {
    out.push(value ? 0xc3 : 0xc2);
  } else if (typeof value === 'number') {
    if (value === value >>> 0) {
      header(0, 128, 0xcc, value);
    } else if (value === value >> 0) {
      if (value >= -32) out.push(value);
      else wide(0xd0, value, value < -0x8000 ? 2 : value < -0x80 ? 1 : 0);
    } else {
      const view = new DataView(new ArrayBuffer(8));
      view.setFloat64(0, value);
      out.push(0xcb, ...new Uint8Array(view.buffer));
    }
  } else if (typeof value === 'string') {
    const bytes = encoder.encode(value);
    header(0xa0, 32, 0xd9, bytes.length);
    for (const byte of bytes) out.push(byte);
  } else if (Array.isArray(value)) {
    header(0x90, 16, 0xdb, value.length);
    for (const item of value) write(out, item);
  } else {
    const entries = Object.entries(value).filter(([, item]) => item !== undefined);
    header(0x80, 16, 0xdd, entries.length);
    for (const item of entries.flat()) write(out, item);
  }
}

function unpack(bytes: Uint8Array): unknown {
  let at = 0;
  const take = (size: number): Uint8Array => {
    at += size;
    return bytes.subarray(at - size, at);
  };
  const integer = (size: number, signed = false): number => {
    let value = signed && bytes[at] >= 0x80 ? -1 : 0;
    for (const end = at + size; at < end; ) value = value * 256 + bytes[at++];
    return value;
  };
  const float = (size: number): number => {
    const view = new DataView(bytes.buffer, take(size).byteOffset, size);
    return size === 4 ? view.getFloat32(0) : view.getFloat64(0);
  };
  const list = (length: number): unknown[] => Array.from({ length }, read);
  // `fromEntries` makes own properties, so a key `__proto__` is only a key.
  const map = (length: number): object => Object.fromEntries(Array.from({ length }, () => [read(), read()]));

  function read(): unknown {
    const tag = bytes[at++];
    if (tag <= 0x7f) return tag;
    if (tag <= 0x8f) return map(tag & 0x0f);
    if (tag <= 0x9f) return list(tag & 0x0f);
    if (tag <= 0xbf) return decoder.decode(take(tag & 0x1f));
    if (tag <= 0xc3) return tag === 0xc0 ? null : tag === 0xc3;
    if (tag <= 0xc6) return take(integer(1 << (tag - 0xc4)));
    if (tag <= 0xcb) return float(4 << (tag - 0xca));
    if (tag <= 0xd3) return integer(1 << (tag & 3), tag >= 0xd0);
    if (tag <= 0xdb) return decoder.decode(take(integer(1 << (tag - 0xd9))));
    if (tag <= 0xdf) return (tag >= 0xde ? map : list)(integer(2 << (tag & 1)));
    return tag - 256;
  }
  return read();
}

class Packr {
  readonly unpack = unpack;

  pack(value: unknown): Uint8Array {
    const out: number[] = [];
    write(out, value);
    return new Uint8Array(out);
  }
}

export default { Packr };
