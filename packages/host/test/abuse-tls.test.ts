// What a child can pass as keys and certificates. Some of these would keep OpenSSL busy for hours.
import { createCipheriv, createHash, createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { certificates } from '../../testing/certificates.js';
import { testBroker } from '../../testing/linked.js';
import { closing, echoServer, tcpClient } from '../../testing/peers.js';
import { brokerWithBystander, rawChild } from '../../testing/raw-child.js';
import { until } from '../../testing/wait.js';
import { checkKey } from '../src/driver/tls-key.js';

function der(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = content;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, size].flat(2)), content]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(6, Buffer.from(hex, 'hex'));
const number = (bytes) => der(2, [1], Buffer.alloc(bytes - 1, 0x55));
const pem = (label, bytes, head = '') =>
  `-----BEGIN ${label}-----\n${head}${bytes.toString('base64')}\n-----END ${label}-----\n`;
const rsa = (...sizes) => pem('RSA PRIVATE KEY', sequence(der(2, [0]), ...sizes.map(number)));

/** PBES2 with PBKDF2 and AES. `integer` and `outer` are the tags of the rounds and of the parameters. */
function costly({ integer = 2, outer = 0x30 } = {}) {
  const rounds = der(integer, [0x7f, 255, 255, 255]);
  const derive = sequence(oid('2a864886f70d01050c'), sequence(der(4, Buffer.alloc(8)), rounds));
  const cipher = sequence(oid('60864801650304012a'), der(4, Buffer.alloc(16)));
  return sequence(der(outer, oid('2a864886f70d01050d'), sequence(derive, cipher)), der(4, Buffer.alloc(64)));
}

function underLegacyEncryption(bytes) {
  const iv = Buffer.alloc(16);
  const cipher = createCipheriv(
    'aes-128-cbc',
    createHash('md5').update('secret').update(iv.subarray(0, 8)).digest(),
    iv,
  );
  const head = `Proc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,${iv.toString('hex')}\n\n`;
  return pem('RSA PRIVATE KEY', Buffer.concat([cipher.update(bytes), cipher.final()]), head);
}

const dsa = (size) => {
  const algorithm = sequence(oid('2a8648ce380401'), sequence(number(size), number(20), der(2, [2])));
  return pem('PRIVATE KEY', sequence(der(2, [0]), algorithm, der(4, number(size))));
};

const listen = (child, tls) => child.construct({ type: 'listen', address: '127.0.0.1', port: 0, tls });
const answerTo = (child, id) => until(() => child.heard.find((message) => message.id === id) ?? false);

test.each([
  ['two billion rounds', pem('ENCRYPTED PRIVATE KEY', costly()), /rounds/],
  ['those rounds under a plain label', pem('PRIVATE KEY', costly()), /rounds/],
  ['those rounds under the old encryption', underLegacyEncryption(costly()), /rounds/],
  ['those rounds with a long-form tag', pem('ENCRYPTED PRIVATE KEY', costly({ integer: [0x1f, 2] })), /DER/],
  ['parameters with a long-form tag', pem('ENCRYPTED PRIVATE KEY', costly({ outer: [0x3f, 16] })), /DER/],
  ['an RSA modulus of 100,000 bits', rsa(12_500, 3, 12_500, 6250, 6250, 6250, 6250, 6250), /too large/],
  ['a small modulus with huge primes', rsa(256, 3, 8, 1000, 8, 1000, 8, 8), /too large/],
  ['a DSA key of 200,000 bits', dsa(25_000), /too large/],
  ['a DSA key of any size', dsa(128), /type dsa/],
  ['openings with no end', '-----BEGIN PRIVATE KEY-----'.repeat(9000), /no PEM private key/],
  ['a long run of dashes and letters', `-----BEGIN PRIVATE KEY-----${'a-'.repeat(125_000)}`, /no PEM private key/],
  ['a header of spaces', `-----BEGIN PRIVATE KEY-----${' '.repeat(250_000)}-----END PRIVATE KEY-----`, /DER/],
])('a key with %s fails its own socket', async (_name, key, cause) => {
  const child = await rawChild((await brokerWithBystander()).broker);
  const { error } = await child.hear(
    listen(child, { cert: certificates().good.cert, key, passphrase: 'secret' }),
    'closed',
  );
  expect(error).toMatchObject({ code: 'ERR_TLS_OPTIONS', message: expect.stringMatching(cause) });
});

test('keys as people have them are read, in each format and encryption', () => {
  const kinds = [
    ['rsa', { modulusLength: 2048 }, 'pkcs1'],
    ['rsa-pss', { modulusLength: 2048 }],
    ['ec', { namedCurve: 'P-521' }, 'sec1'],
    ['ed25519'],
    ['ed448'],
  ];
  for (const [kind, options, ownFormat = 'pkcs8'] of kinds) {
    const { privateKey } = generateKeyPairSync(kind, options);
    for (const type of ['pkcs8', ownFormat]) {
      for (const cipher of [undefined, 'aes-128-cbc', 'aes-256-cbc', 'des-ede3-cbc']) {
        const passphrase = cipher && 'sécret';
        const text = privateKey.export({ type, format: 'pem', cipher, passphrase });
        const saved = `${certificates().ca}${text}`.replaceAll('\n', '\r\n');
        expect(createPrivateKey(checkKey(saved, passphrase)).equals(privateKey)).toBe(true);
        if (cipher) expect(() => checkKey(text, undefined)).toThrow('needs a passphrase');
      }
    }
  }
  expect(checkKey(rsa(513, 3, 513, 257, 257, 257, 257, 257), undefined)).toContain('BEGIN PRIVATE KEY');
});

test('an app holds a bounded amount of TLS text, also through what a closed listener accepted', async () => {
  const { broker } = await brokerWithBystander();
  const child = await rawChild(broker);
  const { good } = certificates();
  const tls = { ...good, key: good.key.padEnd(260_000 - good.cert.length) };
  const first = listen(child, tls);
  const { localPort } = await child.hear(first, 'listening');
  child.writer.credit(first, 0, 1);
  const dialled = child.construct({
    type: 'connect',
    host: '127.0.0.1',
    port: localPort,
    tls: { rejectUnauthorized: false },
  });
  await Promise.all([child.hear(dialled, 'opened'), child.hear(first, 'accepted')]);
  child.writer.control(first, { type: 'abort' });
  const room = Math.floor(2 ** 25 / 260_000) - 1;
  const ids = Array.from({ length: room + 1 }, () => listen(child, tls));
  expect(await answerTo(child, ids[room - 1])).toMatchObject({ type: 'listening' });
  expect(await answerTo(child, ids[room])).toMatchObject({ error: { code: 'ERR_QUOTA_EXCEEDED' } });
  child.writer.control(2, { type: 'abort' });
  expect(await answerTo(child, listen(child, tls))).toMatchObject({ type: 'listening' });
});

test("one broker's extra roots are trusted with a client certificate too, and by no other broker", async () => {
  const { ca, good, client } = certificates();
  const { port } = await echoServer({ secure: good });
  for (const [roots, type] of [
    [ca, 'opened'],
    [undefined, 'closed'],
  ]) {
    const child = await rawChild(testBroker({ ca: roots }).broker);
    for (const tls of [{}, client]) {
      const id = child.construct({ type: 'connect', host: '127.0.0.1', port, tls });
      expect(await answerTo(child, id)).toMatchObject({ type });
    }
  }
});

test('peers that never finish a handshake are dropped at the deadline, unheard of', async () => {
  const child = await rawChild(testBroker({ limits: { connectTimeoutMs: 100 } }).broker);
  const id = listen(child, certificates().good);
  const { localPort } = await child.hear(id, 'listening');
  child.writer.credit(id, 0, 10);
  const [silent, garbled] = [await tcpClient(localPort), await tcpClient(localPort)];
  garbled.write('GET / HTTP/1.1\r\n\r\n');
  await Promise.all([closing(silent), closing(garbled)]);
  expect(child.heard.map(({ type }) => type)).toEqual(['hello', 'listening']);
});
