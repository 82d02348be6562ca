// Runs the code of docs/embedding.md and of the example shell, as a user's project would.
import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT, tempFolder } from '../../testing/files.js';
import { readAll, tcpClient } from '../../testing/peers.js';
import { run, start } from '../../testing/processes.js';
import { project } from './project.js';

const text = readFileSync(join(ROOT, 'docs', 'embedding.md'), 'utf8');
const blocks = [...text.matchAll(/^```(\w+)\n(.*?)^```$/gms)].map(([, language, code]) => ({ language, code }));
const block = (language) => blocks.find((found) => found.language === language).code;
const files = Object.fromEntries(
  blocks
    .filter(({ language }) => ['js', 'html'].includes(language))
    .map(({ code }) => [/^(?:\/\/|<!--) (\S+)/.exec(code)[1], code]),
);
const EXAMPLE = join(ROOT, 'packages', 'examples', 'electron-shell');
const lines = (jsonLines) => jsonLines.trim().split('\n');

test('each example in the page has a test here', () => {
  expect(Object.keys(files).sort().join(' ')).toBe(
    'control.mjs first.mjs index.html main.js page.js preload.js thread.mjs',
  );
});

test.each(['first.mjs', 'thread.mjs', 'control.mjs'])('%s prints what its comments say, and exits', async (name) => {
  const promised = [...files[name].matchAll(/console\.log.*; \/\/ (.*)/g)].map(([, output]) => output);
  const { code, stdout, stderr } = await run(process.execPath, [name], { cwd: project(files) });
  // An event and the answer to a call may come in either order.
  expect({ code, stderr, printed: lines(stdout).sort() }).toEqual({ code: 0, stderr: '', printed: promised.sort() });
});

test('the audit lines in the page are what control.mjs writes, but for times and ports', async () => {
  const cwd = project(files);
  await run(process.execPath, ['control.mjs'], { cwd });
  const steady = (line) => line.replace(/"time":"[\d-]{10}T[\d:]{8}\.\d{3}Z"/, 'TIME').replace(/\d{4,5}/g, 'PORT');
  const written = lines(readFileSync(join(cwd, 'audit.jsonl'), 'utf8')).map(steady);
  expect(written).toEqual(expect.arrayContaining(lines(block('jsonl')).map(steady)));
});

describe('the Electron shell in the page', () => {
  async function greets(cwd) {
    const shell = start(process.execPath, ['main.js'], { cwd });
    const [, port] = await shell.output(/listening on (\d+)/);
    expect(String(await readAll(await tcpClient(Number(port))))).toBe('hello from a page\n');
    expect(shell.text.stderr).toBe('');
  }
  const shellFiles = () => ({ ...files, 'manifest.webapp': block('json') });

  test('takes five lines in the main process, and its page answers a client', async () => {
    expect(files['main.js'].match(/\/\/ \+$/gm)).toHaveLength(5);
    await greets(project(shellFiles()));
  });

  test('works with a preload and a page that the user has bundled', async () => {
    const main = files['main.js']
      .replace('preloadPath()', "__dirname + '/out/preload.js'")
      .replace('pageScriptPath()', "__dirname + '/out/page.js'");
    const cwd = project({ ...shellFiles(), 'main.js': main });
    buildSync({
      absWorkingDir: cwd,
      entryPoints: ['preload.js'],
      outdir: 'out',
      bundle: true,
      format: 'cjs',
      external: ['electron'],
    });
    buildSync({ absWorkingDir: cwd, entryPoints: ['page.js'], outdir: 'out', bundle: true });
    await greets(cwd);
  });
});

test('the example shell serves its page, asks the user, survives a reload and quits', async () => {
  const cwd = project({});
  cpSync(EXAMPLE, cwd, { recursive: true, filter: (path) => !path.endsWith('node_modules') });
  const shell = start(process.execPath, ['main.js'], { cwd });
  const [, port] = await shell.output(/listening on 127\.0\.0\.1:(\d+)/);
  await shell.output(/the server echoed hello/);
  expect(shell.text.stdout).toContain(`dialog: Allow Echo: connect 127.0.0.1:${port}? [Once]`);
  expect(String(await readAll((await tcpClient(Number(port))).end('from outside')))).toBe('from outside');
  shell.child.stdin.write('reload app://echo/\n');
  await shell.output(/echoed hello.*echoed hello/s);
  shell.child.stdin.write('quit\n');
  expect(await shell.done).toMatchObject({ code: 0, stderr: '' });
});

describe('types', () => {
  /** The package is copied, since through a link it would find this repository's own Electron. */
  function check(sources, installed, options) {
    const compilerOptions = {
      strict: true,
      noEmit: true,
      module: 'nodenext',
      target: 'es2023',
      types: ['node'],
      ...options,
    };
    const cwd = tempFolder({
      ...sources,
      'tsconfig.json': JSON.stringify({ compilerOptions, files: Object.keys(sources) }),
    });
    mkdirSync(join(cwd, 'node_modules'));
    for (const name of ['package.json', 'dist/esm', 'dist/cjs']) {
      cpSync(join(ROOT, name), join(cwd, 'node_modules', 'portwarden', name), { recursive: true });
    }
    for (const name of ['@types', 'jsonc-parser', 'ipaddr.js', 'msgpackr', 'comlink', ...installed]) {
      symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
    }
    return run(process.execPath, [join(ROOT, 'node_modules', 'typescript', 'bin', 'tsc')], { cwd });
  }

  test("both shells fit Electron's own, and a thread is refused as the broker of pages", async () => {
    const wrong = `
      import { ipcMain, utilityProcess } from 'electron';
      import { servePages, startBrokerProcess } from 'portwarden/electron';
      import { Broker } from 'portwarden/host';
      import { startBrokerThread } from 'portwarden/worker';
      servePages(ipcMain, new Broker(), {}, { onAttach: (app) => app.stats().sockets });
      servePages(ipcMain, await startBrokerProcess(utilityProcess), {}, { onAttach: (app) => app.stats().then() });
      servePages(ipcMain, await startBrokerThread(), {});`;
    const sources = {
      'main.js': files['main.js'],
      'example.js': readFileSync(join(EXAMPLE, 'main.js')),
      'wrong.mts': wrong,
    };
    const { stdout } = await check(sources, ['electron'], { allowJs: true, checkJs: true, skipLibCheck: true });
    expect(stdout.match(/^\S.*/gm)).toEqual([expect.stringMatching(/^wrong\.mts\(8,.*RemoteBroker<MessagePort>/)]);
  });

  test('the other entries need no Electron', async () => {
    const source = `
      import { MessageChannel } from 'node:worker_threads';
      import 'portwarden/child';
      import 'portwarden/host';
      import 'portwarden/electron/page';
      import { startBrokerThread } from 'portwarden/worker';
      export async function main(): Promise<number> {
        const broker = await startBrokerThread();
        broker.on('decision', ({ allowed }) => allowed satisfies boolean);
        return (await (await broker.attach(new MessageChannel().port1, { manifest: {} })).stats()).quotaUsed;
      }`;
    expect(await check({ 'a.mts': source, 'b.cts': source }, [])).toMatchObject({ code: 0, stdout: '' });
  });
});
