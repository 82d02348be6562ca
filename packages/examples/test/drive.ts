// WebDrive under the real command, and the ways to talk to it.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { onCleanup } from '../../testing/cleanup.js';
import { ROOT, tempFolder } from '../../testing/files.js';
import { tcpClient } from '../../testing/peers.js';
import { CLI, curl, start } from '../../testing/processes.js';
import { until } from '../../testing/wait.js';

export const example = (name) => join(ROOT, 'packages', 'examples', name);
export const URL_LINE = /^(http:\S+:(\d+)\/)$/m;

export const namesIn = (folder) => readdirSync(folder).sort();
const stagedIn = (folder) => namesIn(folder).filter((name) => name.startsWith('.webdrive-'));

/** `under` is a command that runs the host. After the test, the drive must stop cleanly and have logged no failure. */
export async function startDrive(
  files = {},
  { folder = tempFolder(files), flags = [], args = [], under = [], share = '--allow-write' } = {},
) {
  const words = ['run', example('webdrive'), share, folder, ...flags, '--', folder, '--port', '0', ...args];
  const [command, ...rest] = [...under, process.execPath, CLI, ...words];
  const host = start(command, rest);
  const [, url, port] = await host.output(URL_LINE);
  onCleanup(async () => {
    if (host.child.killed) return;
    host.child.kill('SIGTERM');
    const { code, stderr } = await host.done;
    expect(stderr).not.toMatch(/failed|Warning/);
    expect(code).toBe(0);
  });

  const ask = async (path, ...options) => {
    const output = join(tempFolder({ body: '' }), 'body');
    const { stdout, stderr } = await curl('--path-as-is', '-g', '-D-', '-o', output, ...options, url + path);
    expect(stderr).toBe('');
    const [first, ...lines] = stdout.trim().split('\r\n\r\n').at(-1).split('\r\n');
    const headers = Object.fromEntries(
      lines.map((line) => /^(.*?): (.*)/.exec(line)).map(([, name, value]) => [name.toLowerCase(), value]),
    );
    const body = readFileSync(output);
    return { status: Number(first.split(' ')[1]), headers, body, text: String(body), heads: stdout };
  };
  const upload = (name, content, { to = '', options = [] } = {}) => {
    const source = join(tempFolder({ source: content }), 'source');
    return ask(to, '-F', `file=@${source};filename="${name.replace(/["\\]/g, '\\$&')}"`, ...options);
  };
  const post = (body, ...options) =>
    ask('', '-H', `Content-Type: ${MULTIPART}`, '--data-binary', `@${join(tempFolder({ body }), 'body')}`, ...options);

  /** Resolves once part of the file is on the disk. `finish` sends the rest. */
  const beginUpload = async (name, before = '') => {
    const half = 'x'.repeat(100_000);
    const [first, second] = [before + partHead(name) + half, `${half}\r\n${END}`];
    const socket = await tcpClient(Number(port));
    const head = `POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: ${MULTIPART}\r\n`;
    socket.write(`${head}Content-Length: ${first.length + second.length}\r\n\r\n${first}`);
    await until(() => stagedIn(folder).some((one) => statSync(join(folder, one)).size > half.length / 2));
    return { socket, finish: () => socket.write(second), size: half.length * 2 };
  };
  return { host, folder, url, port, ask, upload, post, beginUpload, read: (name) => readFileSync(join(folder, name)) };
}

export const MULTIPART = 'multipart/form-data; boundary=edge';
export const END = '--edge--\r\n';
const partHead = (name) => `--edge\r\nContent-Disposition: form-data; name="file"; filename="${name}"\r\n\r\n`;
export const part = (name, content) => `${partHead(name)}${content}\r\n`;

export const AWKWARD_NAMES = [
  'résumé 日本語 🎉.txt',
  '  two  spaces .txt',
  `"double" and 'single'.txt`,
  '<img src=x onerror=alert(1)>.txt',
  '100% a+b&amp;c=d #1?;.txt',
  '%2e%2e%2f.txt',
  '..\\back.txt',
  '.hidden',
  '__proto__',
];
