/** The body of every contender's app. It talks to the runner in JSON lines, on stdout and stdin. */
import { createInterface } from 'node:readline';
import type { Bridge } from './bridge.js';
import { type Figures, type Job, type Request, type Totals, WORKLOADS } from './workloads.js';

/** After its figures, an app answers each line with its totals. */
export type AppLine = Request | { readonly figures: Figures } | { readonly totals: Totals };

export async function runApp(makeBridge: (job: Job) => Bridge | Promise<Bridge>): Promise<void> {
  const job: Job = JSON.parse(process.argv[2]);
  const totals = { sent: 0, received: 0 };
  let lines: AsyncIterator<string> | undefined;
  const tell = async (line: AppLine): Promise<number> => {
    console.log(JSON.stringify(line));
    lines ??= createInterface({ input: process.stdin })[Symbol.asyncIterator]();
    const { done, value } = await lines.next();
    if (done) process.exit(0);
    return Number(value);
  };
  const figures = await WORKLOADS[job.workload]({ ...job, bridge: await makeBridge(job), totals, ask: tell });
  await tell({ figures });
  for (;;) await tell({ totals });
}
