/** Two apps on one broker: what share of its solo rate one keeps while the other floods. The runner is the host. */
import { setTimeout as sleep } from 'node:timers/promises';
import { Broker } from 'portwarden/host';
import { packageApp } from './contenders.js';
import { program, Session } from './session.js';
import type { Figures, Job, WorkloadName } from './workloads.js';

export async function runBesideFlood(flood: WorkloadName, seconds: number): Promise<Figures> {
  const broker = new Broker();
  const folder = packageApp('moz', program('moz-app'));
  const run = async (workload: WorkloadName, duration: number): Promise<Figures> => {
    const session = await Session.open(duration);
    const job: Job = { workload, ports: session.ports, seconds: duration };
    const app = await broker.launch(folder, { args: [JSON.stringify(job)], stdio: ['pipe', 'pipe', 'inherit'] });
    return session.attend(app).finally(() => session.close());
  };
  try {
    const alone = await run('requests', seconds);
    let flooding = true;
    const flooded = run(flood, seconds + 1).finally(() => {
      flooding = false;
    });
    await sleep(300);
    const beside = await run('requests', seconds);
    if (!flooding) throw new Error('the flood ended before the measurement did');
    await flooded;
    return { share: beside.rate / alone.rate };
  } finally {
    await broker.close({ force: true });
  }
}
