// Runs the commands of docs/examples.md as they are written, but for their ports.
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { MIB, noise, sha } from '../../testing/bytes.js';
import { ROOT, tempFolder } from '../../testing/files.js';
import { readAll, tcpServer } from '../../testing/peers.js';
import { curl, start } from '../../testing/processes.js';
import { example, namesIn, startDrive, URL_LINE } from './drive.js';

const text = readFileSync(join(ROOT, 'docs', 'examples.md'), 'utf8');
const commands = [...text.matchAll(/^```sh\n(.*?)\n```$/gms)].flatMap(([, block]) => block.split('\n'));
const [upload, list, range, hello, largeFile, steadyRate, ...untested] = commands;

function type(command, port, files = {}) {
  const cwd = tempFolder(files);
  for (const name of ['dist', 'packages']) symlinkSync(join(ROOT, name), join(cwd, name));
  const line = command.replace(/\b(8080|9000)\b/, port);
  return start('sh', ['-c', `exec ${line}`], { cwd, env: { ...process.env, PWD: cwd, no_proxy: '*' } });
}

test('the page names every example, and has no command that is not run here', () => {
  const examples = namesIn(example('')).filter((name) => !['test', 'bundles.mjs'].includes(name));
  expect(examples.filter((name) => !text.includes(`\`${name}\``))).toEqual([]);
  expect(untested).toEqual([]);
});

test('curl uploads, lists and fetches a range', async () => {
  const { port } = await startDrive();
  const printed = async (command) => (await type(command, port, { 'notes.txt': 'hello, drive' }).done).stdout;
  for (const command of [upload, list])
    expect(JSON.parse(await printed(command)).files).toMatchObject([{ name: 'notes.txt', size: 12 }]);
  expect(await printed(range)).toBe('hello');
});

test('hello greets', async () => {
  const [, url] = await type(hello, 0).output(URL_LINE);
  expect((await curl(url)).stdout).toMatch(/^Hello/);
});

test('large-file delivers the file', async () => {
  const [server, bytes] = [await tcpServer(), noise(MIB)];
  const app = type(largeFile, server.port, { 'big.iso': bytes });
  expect(sha(await readAll(await server.next()))).toBe(sha(bytes));
  expect((await app.done).code).toBe(0);
});

test('steady-rate delivers what it says it sent', async () => {
  const server = await tcpServer();
  const app = type(steadyRate, server.port);
  const { length } = await readAll(await server.next());
  expect(length).toBeGreaterThan(0);
  expect(await app.done).toMatchObject({ code: 0, stdout: expect.stringContaining(`sent ${length} bytes`) });
});
