// The same programs as run.test.ts, in a Chromium page under `portwarden shell`.
import { launchBrowser } from '../../../testing/browser.js';
import { makeApp, startCli } from '../../../testing/processes.js';
import { until } from '../../../testing/wait.js';
import { loopbackProgram } from './programs.js';

test('in Chromium the examples print what they say, and no rejection is unhandled', async () => {
  const { source, output } = loopbackProgram();
  const app = makeApp('<!doctype html><script type="module" src="main.js"></script>', {
    main: 'index.html',
    manifest: { socket_globals: 'direct' },
    files: { 'main.js': `${source}\nsetTimeout(() => console.log('done'));` },
  });
  const [url] = await startCli(['shell', app, '--no-open', '--no-prompt']).output(/^http\S+(?=\n)/m);
  const page = await (await launchBrowser()).newPage();
  const [printed, errors] = [[], []];
  page.on('console', (message) => message.type() === 'log' && printed.push(message.text()));
  page.on('pageerror', (error) => errors.push(String(error)));
  await page.goto(url);
  await until(() => printed.includes('done') || errors.length > 0, 50_000);
  expect({ printed, errors }).toEqual({ printed: [...output, 'done'], errors: [] });
});
