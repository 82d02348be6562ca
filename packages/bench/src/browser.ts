/** Runs a workload in headless Chromium, in a page that `portwarden shell` serves. */
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { AppLine } from './app.js';
import { CLI, type Contender, inSession, packageApp } from './contenders.js';
import { Tab } from './tab.js';
import type { Figures, Job, Totals, WorkloadName } from './workloads.js';

/** Chromium is busy with its own start for about this long. */
const SETTLE_MS = 1000;

async function loaded(tab: Tab): Promise<void> {
  // The shell's first page hands over to the app's, and a question that falls between the two fails.
  for (let tries = 0; (await tab.evaluate('document.title').catch(() => '')) !== 'Benchmark'; tries++) {
    if (tries === 200) throw new Error('the page did not load');
    await sleep(50);
  }
  await sleep(SETTLE_MS);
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
    const tab = new Tab();
    try {
      await tab.open(String(url).trim());
      await loaded(tab);
      await tab.evaluate(readFileSync(join(__dirname, 'page.js'), 'utf8'));
      let line = await tab.evaluate<AppLine>(`bench.run(${JSON.stringify(job)})`);
      while ('ask' in line) line = await tab.evaluate(`bench.answer(${await session.answer(line)})`);
      await session.verify(() => tab.evaluate<Totals>('bench.totals'));
      return 'figures' in line ? line.figures : {};
    } finally {
      await tab.close();
    }
  });
}
