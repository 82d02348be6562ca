// The script that pages get: what is in it, and where it is put.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import * as messages from '../../protocol/src/messages.js';
import { decodeBody, encodeBody } from '../../protocol/src/msgpack.js';
import { ROOT } from '../../testing/files.js';
import { run } from '../../testing/processes.js';
import smallPackr from '../src/small-packr.js';
import { contentTypeOf, injectScript } from '../src/web/inject.js';
import { ENCODINGS, OPENINGS } from './web-pages.js';

const TAG = '<script src="/.portwarden/sdk.js"></script>';
const bundled = (file) => readFileSync(join(ROOT, 'dist', 'bundles', file), 'utf8');

describe.each([
  ['portwarden-page.js', 25],
  ['portwarden-electron-page.js', 30],
])('%s', (file, kilobytes) => {
  const bundle = bundled(file);

  test('has no eval and nothing of Node', () => {
    expect(
      bundle.match(/\beval\b|\bFunction\s*\(|new Function|\brequire\b|["'`]node:|\bBuffer\b|__dirname/g),
    ).toBeNull();
  });

  test(`is under ${kilobytes} KB gzipped`, () => {
    expect(gzipSync(bundle, { level: 9 }).length).toBeLessThan(kilobytes * 1000);
  });
});

test('the script makes the globals, with their names, where code generation is off and Node is absent', () => {
  const web = { TextEncoder, TextDecoder, EventTarget, Event, DOMException, queueMicrotask, navigator: {} };
  const MessageChannel = class {
    port1 = {};
  };
  const probe = "[navigator.mozTCPSocket.open('a.test', 1).readyState, TCPSocket.name, UDPSocket.name].join()";
  const seen = runInNewContext(
    `${bundled('portwarden-page.js')}; ${probe}`,
    { ...web, MessageChannel, SOCKET_GLOBALS: 'moz' },
    { contextCodeGeneration: { strings: false, wasm: false } },
  );
  expect(seen).toBe('connecting,TCPSocket,UDPSocket');
});

test("the bundles' tables of messages lack the prose and nothing else", async () => {
  const script = `import { build } from 'esbuild';
    import { PAGE_BUNDLE } from './packages/shell/page-bundle.mjs';
    const entryPoints = ['packages/protocol/src/messages.ts'];
    const built = await build({ ...PAGE_BUNDLE, entryPoints, globalName: 'slim', bundle: true, write: false });
    console.log(built.outputFiles[0].text);`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '--eval', script], { cwd: ROOT });
  const slim = runInNewContext(`${stdout}; slim`, { TextEncoder, TextDecoder });
  const facts = ({ FEATURES, ...tables }) =>
    JSON.parse(JSON.stringify([Object.keys(FEATURES), tables], (key, value) => (key === 'doc' ? undefined : value)));
  expect(facts(slim)).toEqual(facts(messages));
  expect(slim.CHILD_MESSAGES.hello.doc).toBe('');
  expect(() => slim.readHostMessage(1)).toThrow('a control message must be a map');
});

describe("the bundles' MessagePack", () => {
  const packr = new smallPackr.Packr();
  const hex = (bytes) => Buffer.from(bytes).toString('hex');
  const agree = (value) => {
    const bytes = encodeBody(value).slice();
    expect(hex(packr.pack(value))).toBe(hex(bytes));
    expect(packr.unpack(bytes)).toEqual(decodeBody(bytes));
  };

  test('agrees with msgpackr, byte for byte, on both sides of each change of form', () => {
    const around = (...edges) => edges.flatMap((edge) => [edge - 1, edge, edge + 1]);
    for (const size of around(1, 32, 128, 256, 2 ** 15, 2 ** 16, 2 ** 31, 2 ** 32)) agree([size, -size]);
    for (const size of around(1, 32, 256, 2 ** 16)) agree(['a'.repeat(size), 'é'.repeat(size >> 1)]);
    for (const size of around(1, 16, 256)) agree([Array(size).fill(true), { ...Array(size).fill(null) }]);
    agree({ absent: undefined, odd: ['\ud800', '\ufeffa', '\0', 0.5, NaN, -Infinity] });
  });

  test('agrees with msgpackr, byte for byte, on random bodies', () => {
    const text = fc.string({ unit: 'binary', maxLength: 100, size: 'max' });
    const leaf = fc.oneof(text, fc.integer(), fc.maxSafeInteger(), fc.double(), fc.boolean(), fc.constant(null));
    const key = fc.stringMatching(/^[a-z]{1,8}$/);
    const field = fc.oneof(leaf, fc.constant(undefined), fc.array(leaf), fc.dictionary(key, leaf));
    fc.assert(fc.property(fc.dictionary(key, field, { maxKeys: 20, size: 'max' }), agree), { seed: 5, numRuns: 300 });
  });

  test('reads as msgpackr does every type that the protocol lets another host choose', () => {
    const tails = ['', '01', '81', '0001', '8001', '0161', '000161', '00000001', 'bfc00000', '0000000161'];
    tails.push('0001a16101', '00000001a16101', '0000000100000001', 'fffffffffffffffe');
    const read = new Set();
    for (let tag = 0xc0; tag <= 0xff; tag++) {
      for (const tail of tails) {
        // At an offset into its buffer, as a frame's body is.
        const bytes = new Uint8Array([0, tag, ...Buffer.from(tail, 'hex')]).subarray(1);
        let expected: unknown;
        try {
          expected = decodeBody(bytes);
        } catch {
          continue;
        }
        const value = packr.unpack(bytes);
        if (ArrayBuffer.isView(expected)) expect(hex(value)).toBe(hex(expected));
        else expect([hex(bytes), value]).toEqual([hex(bytes), expected]);
        read.add(tag);
      }
    }
    // All but the unused 0xc1 and the eight extension types.
    expect(read.size).toBe(64 - 9);
  });

  test('takes __proto__ for a key like any other', () => {
    expect(Object.keys(packr.unpack(Buffer.from('81a95f5f70726f746f5f5f80', 'hex')))).toEqual(['__proto__']);
  });
});

describe('injection', () => {
  test.each(Object.keys(ENCODINGS))('finds its place in %s, and changes no other byte', (name) => {
    const encoded = ENCODINGS[name];
    for (const page of [...OPENINGS, '|<!-- never closed', '|<!doctype never closed']) {
      expect(injectScript(encoded(page.replace('|', '')), 'text/html')).toEqual(encoded(page.replace('|', TAG)));
    }
  });

  test('copes with a UTF-16 page that is cut short', () => {
    const cut = (text) => Buffer.concat([ENCODINGS['UTF-16BE'](text), Buffer.of(0)]);
    expect(injectScript(cut('<p>'), 'text/html')).toEqual(cut(`${TAG}<p>`));
  });

  test('a charset is declared only for UTF-8 that does not name its own', () => {
    const pages = [Buffer.from('é'), Buffer.from('é', 'latin1'), Buffer.from('<META CHARSET=koi8-r>')];
    const types = pages.map((page) => contentTypeOf(page, 'text/html'));
    expect(types).toEqual(['text/html; charset=utf-8', 'text/html', 'text/html']);
  });
});
