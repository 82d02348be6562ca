// The manual's examples print what their comments say.
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, tempFolder } from '../../../testing/files.js';
import { manifestWith } from '../../../testing/manifests.js';
import { makeApp, run, runCli } from '../../../testing/processes.js';

const manual = readFileSync(join(ROOT, 'docs', 'api-node.md'), 'utf8');
const [launched, embedded] = [...manual.matchAll(/^```js\n(.*?)^```$/gms)].map(([, source]) => source);
const printing = (source) => ({
  code: 0,
  stdout: [...source.matchAll(/\/\/ prints: (.*\n)/g)].map(([, line]) => line).join(''),
});

test('the app', async () => {
  const manifest = manifestWith(JSON.parse(/`"tcp-socket": (.*?)`/.exec(manual)[1]));
  const app = makeApp(launched, { main: 'main.mjs', manifest });
  expect(await runCli(['run', app, '--no-prompt'])).toMatchObject(printing(launched));
});

test('installNodeModules in a worker', async () => {
  const folder = tempFolder({ 'main.mjs': embedded });
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules', 'portwarden'));
  expect(await run(process.execPath, [join(folder, 'main.mjs')])).toMatchObject(printing(embedded));
});
