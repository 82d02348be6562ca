/** The benchmark's script in a Chromium page, which holds both bridges. */
import { mozBridge } from './bridges/moz.js';
import { wispBridge } from './bridges/wisp.js';
import { type Context, type Figures, type Job, type Totals, WORKLOADS } from './workloads.js';

export interface PageApi {
  totals: Totals;
  run(job: Job): Promise<Figures>;
  /** Supplied by the runner. */
  ask: Context['ask'];
}

const page: PageApi = Object(globalThis);
page.totals = { sent: 0, received: 0 };
page.run = async (job) => {
  const bridge = job.wispPort ? await wispBridge(job.wispPort) : mozBridge();
  return WORKLOADS[job.workload]({ ...job, bridge, totals: page.totals, ask: page.ask });
};
