/** The benchmark's script in a Chromium page, which holds both bridges. Each call resolves to the page's next line. */
import type { AppLine } from './app.js';
import { mozBridge } from './bridges/moz.js';
import { wispBridge } from './bridges/wisp.js';
import { type Job, type Request, WORKLOADS } from './workloads.js';

const totals = { sent: 0, received: 0 };
let tell: (line: AppLine) => void;
let fail: (error: unknown) => void;
let answered: (value: number) => void;

function nextLine(step: () => void): Promise<AppLine> {
  return new Promise((resolve, reject) => {
    [tell, fail] = [resolve, reject];
    step();
  });
}

function ask(request: Request): Promise<number> {
  tell(request);
  return new Promise((resolve) => {
    answered = resolve;
  });
}

async function run(job: Job): Promise<void> {
  const bridge = job.wispPort ? await wispBridge(job.wispPort) : mozBridge();
  const figures = await WORKLOADS[job.workload]({ ...job, bridge, totals, ask });
  tell({ figures });
}

Reflect.set(globalThis, 'bench', {
  totals,
  run: (job: Job) => nextLine(() => void run(job).catch((error: unknown) => fail(error))),
  answer: (value: number) => nextLine(() => answered(value)),
});
