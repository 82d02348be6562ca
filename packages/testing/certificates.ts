// Certificates made afresh by `openssl`, once per test file that asks.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const NAMES = 'DNS:localhost,DNS:good.test,IP:127.0.0.1,IP:::1';
const CONFIG = `[ca]
default_ca = test
[test]
database = index
new_certs_dir = .
rand_serial = yes
default_md = sha256
policy = any
copy_extensions = copy
unique_subject = no
[any]
commonName = supplied
`;

function generate(folder) {
  const openssl = (...args) => execFileSync('openssl', args, { cwd: folder, stdio: 'pipe' });
  const pair = (name) => ({
    cert: readFileSync(join(folder, `${name}.crt`), 'utf8'),
    key: readFileSync(join(folder, `${name}.key`), 'utf8'),
  });
  const request = (name, ...more) =>
    openssl(
      'req',
      '-newkey',
      'ec',
      '-pkeyopt',
      'ec_paramgen_curve:P-256',
      '-nodes',
      '-keyout',
      `${name}.key`,
      '-subj',
      `/CN=${name}`,
      ...more,
    );
  const selfSigned = (name, ...more) => {
    request(name, '-x509', '-days', '2', '-out', `${name}.crt`, ...more);
    return pair(name);
  };
  const issued = (name, issuer, extensions, period = ['-days', '2']) => {
    request(name, '-out', `${name}.csr`, ...extensions.flatMap((extension) => ['-addext', extension]));
    const by = ['-config', 'config', '-cert', `${issuer}.crt`, '-keyfile', `${issuer}.key`];
    openssl('ca', '-batch', '-notext', ...by, '-in', `${name}.csr`, '-out', `${name}.crt`, ...period);
    return pair(name);
  };
  writeFileSync(join(folder, 'config'), CONFIG);
  writeFileSync(join(folder, 'index'), '');
  const names = `subjectAltName=${NAMES}`;
  return {
    ca: selfSigned('root').cert,
    otherCa: selfSigned('stranger').cert,
    good: issued('good', 'root', [names]),
    expired: issued('expired', 'root', [names], ['-startdate', '20200101000000Z', '-enddate', '20200102000000Z']),
    wrongName: issued('elsewhere', 'root', ['subjectAltName=DNS:elsewhere.test']),
    unknownIssuer: issued('unknown', 'stranger', [names]),
    selfSigned: selfSigned('self', '-addext', names),
    client: issued('client', 'root', [names, 'extendedKeyUsage=clientAuth']),
  };
}

let made;

/** `ca` signs all but `unknownIssuer` and `selfSigned`. The others are `{ cert, key }`, for localhost and good.test. */
export function certificates() {
  if (made) return made;
  const folder = mkdtempSync(join(tmpdir(), 'pw-test-'));
  try {
    made = generate(folder);
    return made;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
