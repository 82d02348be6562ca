import { decode, encode } from '@msgpack/msgpack';
import fc from 'fast-check';
import {
  CHILD_MESSAGES,
  createTracer,
  decodeBody,
  encodeBody,
  FrameReader,
  FrameWriter,
  featureNeeded,
  HOST_MESSAGES,
  MAX_VALUES,
  readChildMessage,
  SocketError,
} from '../src/index.js';
import { byteByByte, fromHex, READERS, read, SEEDED, shipped, toHex, VECTORS, violationIn, write } from './frames.js';
import { validator } from './schema.cjs';

const upTo = (max) => fc.bigInt({ min: 0n, max: BigInt(max) }).map(Number);
const hex = fc.uint8Array({ maxLength: 80 }).map(toHex);

const VALUES = {
  boolean: () => fc.boolean(),
  integer: ({ min, max }) => upTo(max - min).map((above) => min + above),
  string: ({ max }) => fc.string({ unit: 'binary', maxLength: Math.min(max, 40) }),
  choice: ({ values }) => fc.constantFrom(...values),
  list: ({ of, max }) => fc.array(VALUES[of.kind](of), { maxLength: max }),
  map({ fields }) {
    const names = Object.keys(fields);
    const model = Object.fromEntries(names.map((name) => [name, VALUES[fields[name].type.kind](fields[name].type)]));
    return fc.record(model, { requiredKeys: names.filter((name) => !fields[name].optional), noNullPrototype: true });
  },
};

function pieces(bytes, cuts) {
  const ends = [...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
}

describe.each([
  ['child', CHILD_MESSAGES, 'ChildMessage'],
  ['host', HOST_MESSAGES, 'HostMessage'],
])('from the %s', (sender, table, definition) => {
  const message = fc.oneof(
    ...Object.entries(table).map(([type, spec]) => VALUES.map(spec).map((fields) => ({ type, ...fields }))),
  );
  const frameOf = (kind, model) => fc.record({ kind: fc.constant(kind), id: upTo(2 ** 53 - 1), ...model });
  const frames = fc.array(
    fc.oneof(
      frameOf('control', { message }),
      frameOf('data', { payload: hex }),
      frameOf('datagram', { host: fc.stringMatching(/^[!-~]{0,255}$/), port: upTo(65535), payload: hex }),
      frameOf('credit', { taken: upTo(2 ** 53 - 1), window: upTo(2 ** 32 - 1) }),
      frameOf('sync'),
    ),
  );

  test('any frames come back as they were written: whole, byte by byte, or cut anywhere', () => {
    const property = fc.property(frames, fc.array(fc.nat()), (sent, cuts) => {
      const bytes = write(sent);
      for (const chunks of [[bytes], byteByByte(bytes), pieces(bytes, cuts)]) {
        expect(read(chunks, sender)).toEqual({ frames: sent, midFrame: false });
      }
    });
    fc.assert(property, SEEDED);
  });

  test('any message crosses to and from a second MessagePack library', () => {
    const property = fc.property(message, (sent) => {
      expect(decode(encodeBody(sent))).toEqual(sent);
      expect(READERS[sender](decodeBody(encode(sent)))).toEqual(sent);
    });
    fc.assert(property, SEEDED);
  });

  test('the reader and the shipped schema agree on a message with one field changed', () => {
    const fits = validator(shipped('messages.schema.json'), definition);
    const edges = [
      -1,
      0,
      1,
      4,
      255,
      256,
      1023,
      65535,
      65536,
      2 ** 32 - 1,
      2 ** 32,
      0.5,
      null,
      true,
      [],
      [1],
      ['a'],
      {},
    ];
    const texts = [32, 33, 64, 65, 255, 256].flatMap((length) => ['x'.repeat(length), '🙂'.repeat(length)]);
    const samples = VECTORS.valid.filter((one) => one.sender === sender && one.shortest && one.frame.message);
    const verdicts = samples.flatMap(({ frame: { message: sample } }) =>
      Object.keys(sample).flatMap((name) =>
        [...edges, ...texts].map((other) => {
          const value = { ...sample, [name]: other };
          return { value, schema: fits(value), reader: !violationIn(() => READERS[sender](value)) };
        }),
      ),
    );
    expect(verdicts.filter(({ schema, reader }) => schema !== reader)).toEqual([]);
    expect(new Set(verdicts.map(({ reader }) => reader))).toEqual(new Set([true, false]));
  });

  test('damaged bytes give frames or a violation, the same however they are cut', () => {
    const outcome = (chunks) => {
      let result;
      return violationIn(() => (result = read(chunks, sender))) ?? result;
    };
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
    const property = fc.property(fc.array(message, { minLength: 1, maxLength: 3 }), damage, (messages, changes) => {
      const bytes = write(messages.map((one) => ({ kind: 'control', id: 1, message: one })));
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      expect(outcome(byteByByte(bytes))).toEqual(outcome([bytes]));
    });
    fc.assert(property, { ...SEEDED, numRuns: 1000 });
  });
});

describe('a control body', () => {
  const nested = (depth) => fromHex(`${'91'.repeat(depth)}c0`);

  test('is refused with a byte more or any fewer', () => {
    const property = fc.property(fc.jsonValue({ maxDepth: 3 }), fc.nat(), fc.nat(255), (value, cut, extra) => {
      const body = encode(value);
      const wrong = [body.subarray(0, cut % body.length), Uint8Array.of(...body, extra)];
      expect([body, ...wrong].map((bytes) => violationIn(() => decodeBody(bytes)))).toEqual([
        undefined,
        'encoding',
        'encoding',
      ]);
    });
    fc.assert(property, SEEDED);
  });

  test('is refused with any extension type, those that msgpackr gives a meaning included', () => {
    const forms = Array.from({ length: 256 }, (_, type) => [
      Uint8Array.of(0xd4, type, 0),
      Uint8Array.of(0xc7, 0, type),
    ]);
    for (const body of forms.flat()) expect(() => decodeBody(body)).toThrow(/type 0x(d4|c7) is not allowed/);
  });

  test('has its depth and its number of values bounded exactly', () => {
    expect(decodeBody(nested(8))).toEqual([[[[[[[[null]]]]]]]]);
    for (const depth of [9, 200_000]) expect(() => decodeBody(nested(depth))).toThrow('nests deeper than 8');
    expect(decodeBody(encode(Array(MAX_VALUES - 1).fill(0)))).toHaveLength(MAX_VALUES - 1);
    expect(() => decodeBody(encode(Array(MAX_VALUES).fill(0)))).toThrow('more than 1024 values');
  });

  test('cannot supply a field through __proto__', () => {
    const body = encode(JSON.parse('{ "type": "listen", "__proto__": { "port": 80 } }'));
    expect(() => readChildMessage(decodeBody(body))).toThrow('listen.port is missing');
  });

  test('with a bad field is refused in words that name it', () => {
    expect(() => readChildMessage({ type: 'starttls', tls: { alpn: [1] } })).toThrow(
      'starttls.tls.alpn[] must be a string of at most 255 characters',
    );
  });
});

test('the reader refuses a long frame at its header', () => {
  const header = (length) => write([{ kind: 'data', id: 1, payload: '00'.repeat(length) }]).subarray(0, 12);
  const limits = { frameBytes: 1024, nestingDepth: 8 };
  expect(read([header(1024)], 'child', limits)).toEqual({ frames: [], midFrame: true });
  expect(() => read([header(1025)], 'child', limits)).toThrow('1025 bytes is over the limit of 1024');
});

test('an interrupted reader stops after the frame, and can go on from there', () => {
  const bytes = write([1, 3].map((id) => ({ kind: 'sync', id })));
  const seen = [];
  const reader = new FrameReader({ sync: (id) => seen.push(id) && reader.interrupt() });
  expect([reader.read(bytes), ...seen]).toEqual([12, 1]);
  expect([reader.read(bytes.subarray(12)), ...seen]).toEqual([12, 1, 3]);
});

test('the writer copies its input, gathers small frames, and lets a large batch go unasked', () => {
  const [batches, begun] = [[], jest.fn()];
  const writer = new FrameWriter((batch) => batches.push(Buffer.from(batch)), begun);
  const payload = Uint8Array.of(7);
  writer.data(1, payload);
  payload.fill(0);
  writer.sync(1);
  expect([batches.length, begun.mock.calls.length]).toEqual([0, 1]);
  writer.data(3, new Uint8Array(200_000));
  expect(read(batches, 'child').frames).toEqual([
    { kind: 'data', id: 1, payload: '07' },
    { kind: 'sync', id: 1 },
    { kind: 'data', id: 3, payload: '00'.repeat(200_000) },
  ]);
  writer.flush();
  expect(batches).toHaveLength(1);
});

test('a trace shows no key, no payload and no control character', () => {
  const lines = [];
  const message = { type: 'starttls', tls: { key: 'k3y', passphrase: 'w0rd', servername: '\u202e' } };
  const trace = createTracer((line) => lines.push(line));
  trace(write([{ kind: 'control', id: 1, message }]));
  trace(write([{ kind: 'data', id: 1, payload: toHex('private') }]));
  expect(lines).toEqual([
    '#1 starttls {"tls":{"key":"(secret)","passphrase":"(secret)","servername":"\\u202e"}}',
    '#1 data 7 bytes',
  ]);
});

test('a tls field needs the feature, on any message', () => {
  const messages = [{ type: 'connect' }, { type: 'connect', tls: {} }, { type: 'listen', tls: {} }, { type: 'bind' }];
  expect(messages.map(featureNeeded)).toEqual([undefined, 'tls', 'tls', 'udp']);
});

test.each(['ENEW', 'constructor'])('the unknown error code %s is a network error that keeps its code', (code) => {
  expect(new SocketError({ code, message: 'why' })).toMatchObject({ name: 'NetworkError', type: 'Network', code });
});

test('a negative zero is read as zero', () => {
  expect(readChildMessage({ type: 'listen', port: -0 }).port).toBe(0);
});
