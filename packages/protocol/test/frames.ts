// Frames as plain values, in the form that vectors.json gives them, to and from bytes by the real codec.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { FrameReader, FrameWriter, ProtocolError, readChildMessage, readHostMessage } from '../src/index.js';

export const shipped = (name) => JSON.parse(readFileSync(join(__dirname, '..', 'spec', name), 'utf8'));
export const VECTORS = shipped('vectors.json');
export const READERS = { child: readChildMessage, host: readHostMessage };
/** Every run tries the same cases. */
export const SEEDED = { seed: 20_130_702, numRuns: 300 };

export const fromHex = (text) => Buffer.from(text, 'hex');
export const toHex = (bytes) => Buffer.from(bytes).toString('hex');
export const byteByByte = (bytes) => [...bytes].map((byte) => Uint8Array.of(byte));

/** Stream data comes in pieces, which are joined here. Each chunk is overwritten once read, as a transport would. */
export function read(chunks, sender, limits) {
  const frames = [];
  let inData = false;
  const reader = new FrameReader(
    {
      control: (id, value) => frames.push({ kind: 'control', id, message: READERS[sender](value) }),
      data(id, bytes) {
        if (inData) frames.at(-1).payload += toHex(bytes);
        else frames.push({ kind: 'data', id, payload: toHex(bytes) });
        inData = reader.midFrame;
      },
      datagram: (id, { payload, ...to }) => frames.push({ kind: 'datagram', id, ...to, payload: toHex(payload) }),
      credit: (id, taken, window) => frames.push({ kind: 'credit', id, taken, window }),
      sync: (id) => frames.push({ kind: 'sync', id }),
    },
    limits,
  );
  for (const chunk of chunks) {
    const copy = new Uint8Array(chunk);
    reader.read(copy);
    copy.fill(0xee);
  }
  return { frames, midFrame: reader.midFrame };
}

export function write(frames) {
  const batches = [];
  const writer = new FrameWriter((batch) => batches.push(Buffer.from(batch)));
  for (const { kind, id, message, payload, host, port, taken, window } of frames) {
    if (kind === 'control') writer.control(id, message);
    else if (kind === 'data') writer.data(id, fromHex(payload));
    else if (kind === 'datagram') writer.datagram(id, { host, port, payload: fromHex(payload) });
    else writer[kind](id, taken, window);
  }
  writer.flush();
  return Buffer.concat(batches);
}

/** The reason of the violation that `step` throws, or undefined. Any other error is passed on. */
export function violationIn(step) {
  try {
    step();
    return undefined;
  } catch (error) {
    if (error instanceof ProtocolError) return error.reason;
    throw error;
  }
}
