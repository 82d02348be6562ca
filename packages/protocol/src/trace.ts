import { isMap } from './fields.js';
import { FrameReader } from './frame-reader.js';
import { DEFAULT_NESTING_DEPTH } from './msgpack.js';

/** Escapes control, bidirectional and other invisible characters, so that text from an app stays text. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}\p{Cs}]/gu, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}

function abridge(key: string, value: unknown): unknown {
  if (key === 'key' || key === 'passphrase') return '(secret)';
  if (ArrayBuffer.isView(value)) return `(${value.byteLength} bytes)`;
  return typeof value === 'string' && value.length > 400 ? `(${value.length} characters)` : value;
}

function describeControl(value: unknown): string {
  if (!isMap(value) || typeof value.type !== 'string') return `control ${JSON.stringify(value, abridge)}`;
  const { type, ...fields } = value;
  return Object.keys(fields).length > 0 ? `${type} ${JSON.stringify(fields, abridge)}` : type;
}

/** Returns a function to feed with one direction of a link. It prints a line per frame, without payloads or keys. */
export function createTracer(print: (line: string) => void): (bytes: Uint8Array) => void {
  const line = (id: number, text: string): void => print(printable(`#${id} ${text}`));
  const reader = new FrameReader(
    {
      control: (id, value) => line(id, describeControl(value)),
      data: (id, bytes) => line(id, `data ${bytes.length} bytes`),
      datagram: (id, { host, port, payload }) => line(id, `datagram ${payload.length} bytes, ${host} port ${port}`),
      credit: (id, taken, window) => line(id, `credit taken=${taken} window=${window}`),
      sync: (id) => line(id, 'sync'),
    },
    { frameBytes: 0xff_ffff, nestingDepth: DEFAULT_NESTING_DEPTH },
  );
  let broken = false;
  return (bytes) => {
    if (broken) return;
    try {
      reader.read(bytes);
    } catch (error) {
      broken = true;
      print(printable(`unreadable from here on: ${error instanceof Error ? error.message : error}`));
    }
  };
}
