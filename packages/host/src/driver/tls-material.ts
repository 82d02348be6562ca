/** Checks the keys, certificates and names that a child supplies, before OpenSSL works on them. */

import type { TlsOptions } from '../../../protocol/src/index.js';
import { nodeCrypto } from './on-demand.js';
import { unusable } from './tls-errors.js';
import { checkKey } from './tls-key.js';

/** Node skips a root that it cannot read, and the app would see only a puzzling failure to verify. */
export function checkCertificates(name: string, text: string): void {
  const { X509Certificate } = nodeCrypto();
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
}: TlsOptions): Pick<TlsOptions, 'ca' | 'cert' | 'key'> {
  if ((cert === undefined) !== (key === undefined)) throw unusable('cert and key must be given together');
  if (ca !== undefined) checkCertificates('ca', ca);
  if (cert !== undefined) checkCertificates('cert', cert);
  if (alpn?.some((name) => name === '' || Buffer.byteLength(name) > 255)) {
    throw unusable('each alpn protocol must be 1 to 255 bytes long');
  }
  return { ca, cert, key: key === undefined ? undefined : checkKey(key, passphrase) };
}
