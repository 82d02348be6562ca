/** Checks the keys, certificates and names that a child supplies, before OpenSSL works on them. */
import { X509Certificate } from 'node:crypto';
import type { TlsOptions } from '../../../protocol/src/index.js';
import { Failure } from '../errors.js';

/**
 * An encrypted key states how much work its passphrase takes, and OpenSSL does that work on the host's one thread.
 * This allows PBKDF2 with 150,000 rounds and OpenSSL's default scrypt: some 50 ms.
 */
const MAX_KEY_WORK = 150_000;
const [INTEGER, SEQUENCE] = [0x02, 0x30];

export const unusable = (why: string): Failure => new Failure('ERR_TLS_OPTIONS', why);

/** The DER elements that fill `bytes`, as tag and content. */
function elements(bytes: Buffer): [tag: number, content: Buffer][] {
  const found: [number, Buffer][] = [];
  for (let at = 0; at < bytes.length; ) {
    const first = bytes[at + 1] ?? 0x80;
    const extra = first > 0x7f ? first & 0x7f : 0;
    const start = at + 2 + extra;
    if (first === 0x80 || extra > 3 || start > bytes.length || found.length > 16)
      throw unusable('key is not valid DER');
    const end = start + (extra ? bytes.readUIntBE(at + 2, extra) : first);
    found.push([bytes[at], bytes.subarray(start, end)]);
    at = end;
  }
  return found;
}

/** The product of the cost parameters. A key length, 16 to 64 and listed last, is not one. */
function workOf(parameters: Buffer, depth: number): number {
  if (depth > 8) throw unusable('key is not valid DER');
  return elements(parameters).reduce((work, [tag, content], index, all) => {
    if (tag === SEQUENCE) return work * workOf(content, depth + 1);
    if (tag !== INTEGER) return work;
    const value = content.reduce((sum, byte) => sum * 256 + byte, 0);
    const integers = all.filter(([other]) => other === INTEGER).length;
    const isKeyLength = integers % 2 === 0 && index === integers && value <= 64;
    return isKeyLength ? work : work * Math.max(1, value);
  }, 1);
}

/** Returns the key as one PEM block, so that OpenSSL reads exactly what was checked. */
function checkKey(key: string): string {
  const block = /-----BEGIN ((?:[A-Z]{2,12} )?PRIVATE KEY)-----([\w\s+/=:,]*(?:-[\w\s+/=:,]+)*)-----END \1-----/.exec(
    key,
  );
  if (!block) throw unusable('key holds no PEM private key');
  const [whole, label, body] = block;
  // OpenSSL goes by the content more than by the label. Encrypted content opens with a sequence, plain with a number.
  if (body.includes('DEK-Info:')) {
    if (!/^(RSA|EC|DSA) /.test(label)) throw unusable('key is encrypted twice');
    return `${whole}\n`;
  }
  const der = Buffer.from(body, 'base64');
  const [tag, parameters] = elements(elements(der)[0]?.[1] ?? der)[0] ?? [];
  if (tag === SEQUENCE && parameters && workOf(parameters, 0) > MAX_KEY_WORK) {
    throw unusable(`key takes more than ${MAX_KEY_WORK} rounds to decrypt: pass it decrypted`);
  }
  return `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}

/** Node skips a root that it cannot read, and the app would see only a puzzling failure to verify. */
export function checkCertificates(name: string, text: string): void {
  try {
    new X509Certificate(text);
  } catch {
    throw unusable(`${name} holds no readable PEM certificate`);
  }
}

export function checkMaterial({
  ca,
  cert,
  key,
  passphrase,
  alpn,
}: TlsOptions): Pick<TlsOptions, 'ca' | 'cert' | 'key' | 'passphrase'> {
  if ((cert === undefined) !== (key === undefined)) throw unusable('cert and key must be given together');
  if (ca !== undefined) checkCertificates('ca', ca);
  if (cert !== undefined) checkCertificates('cert', cert);
  if (alpn?.some((name) => name === '' || Buffer.byteLength(name) > 255)) {
    throw unusable('each alpn protocol must be 1 to 255 bytes long');
  }
  return { ca, cert, key: key === undefined ? undefined : checkKey(key), passphrase };
}
