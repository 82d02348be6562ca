/** Runs a workload in headless Chromium, in a page that `portwarden shell` serves. */
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { CLI, type Contender, inSession, packageApp } from './contenders.js';
import type { PageApi } from './page.js';
import type { Figures, Job, Request, WorkloadName } from './workloads.js';

const QUIET = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
  '--no-first-run',
];

export function findChromium(): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const onPath = ['chromium', 'chromium-browser', 'google-chrome'].flatMap((name) =>
    folders.map((folder) => join(folder, name)),
  );
  return process.env.PORTWARDEN_BROWSER ?? onPath.find((file) => existsSync(file));
}

export function runInPage(contender: Contender, workload: WorkloadName, seconds: number): Promise<Figures> {
  return inSession(seconds, async (session, processes) => {
    const html = join(__dirname, 'page.html');
    writeFileSync(html, '<!doctype html><title>Benchmark</title>');
    const [url] = await once(
      processes.start(CLI, 'shell', packageApp('page', html, 'index.html'), '--no-open').stdout,
      'data',
    );
    const job: Job = {
      workload,
      ports: session.ports,
      seconds,
      wispPort: contender === 'wisp' ? await processes.startWisp() : undefined,
    };
    const browser = await chromium.launch({ executablePath: findChromium(), args: QUIET });
    try {
      // The shell's CSP would keep wisp-js from its server.
      const page = await browser.newPage({ bypassCSP: true });
      await page.exposeFunction('ask', (request: Request) => session.answer(request));
      await page.goto(String(url).trim());
      await page.waitForFunction(() => document.title === 'Benchmark');
      await page.addScriptTag({ path: join(__dirname, 'page.js') });
      const figures = await page.evaluate((given) => (Object(globalThis) as PageApi).run(given), job);
      await session.verify(() => page.evaluate(() => (Object(globalThis) as PageApi).totals));
      return figures;
    } finally {
      await browser.close();
    }
  });
}
