/** How each contender is started. Portwarden runs through its own command: sandboxed, with every check on. */
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { program, Session } from './session.js';
import type { Figures, Job, WorkloadName } from './workloads.js';

export const CONTENDERS = {
  moz: 'Portwarden moz',
  node: 'Portwarden Node',
  direct: 'Portwarden Direct',
  streams: 'moz in bare streams',
  plain: 'plain Node',
  wisp: 'wisp-js',
  comlink: 'comlink bridge',
} as const;

export type Contender = keyof typeof CONTENDERS;

export const CLI = join(__dirname, '..', '..', '..', 'dist', 'bin', 'portwarden.js');
const LOOPBACK = ['127.0.0.1:*'];

/** Returns the folder of an app whose `launch_path` is a copy of `file`. */
export function packageApp(name: string, file: string, launchPath = 'main.cjs'): string {
  const folder = join(__dirname, 'apps', name);
  mkdirSync(folder, { recursive: true });
  copyFileSync(file, join(folder, launchPath));
  const permissions = { 'tcp-socket': { connect: LOOPBACK, listen: LOOPBACK }, 'udp-socket': { send: LOOPBACK } };
  const manifest = {
    name,
    type: 'privileged',
    launch_path: launchPath,
    socket_globals: name === 'direct' ? 'direct' : 'moz',
    permissions,
  };
  writeFileSync(join(folder, 'manifest.webapp'), JSON.stringify(manifest));
  return folder;
}

/** Child processes of one run. `stop` ends them, and returns what they printed on stderr. */
export class Processes {
  private readonly all: { child: ChildProcessWithoutNullStreams; closed: Promise<unknown> }[] = [];
  private stderr = '';

  constructor(private readonly session: Session) {}

  start(...args: string[]): ChildProcessWithoutNullStreams {
    const child = spawn(process.execPath, args);
    child.stderr.on('data', (text) => {
      this.stderr += text;
    });
    child.stdin.on('error', () => {});
    this.all.push({ child, closed: once(child, 'close') });
    this.session.pids.push(child.pid ?? 0);
    return child;
  }

  async startWisp(): Promise<number> {
    return Number(await once(this.start(program('wisp-server')).stdout, 'data'));
  }

  async stop(): Promise<string> {
    await this.session.close();
    for (const { child } of this.all) {
      child.stdin.end();
      child.kill();
    }
    await Promise.all(this.all.map(({ closed }) => closed));
    return this.stderr;
  }
}

export async function inSession(
  seconds: number,
  use: (session: Session, processes: Processes) => Promise<Figures>,
): Promise<Figures> {
  const session = await Session.open(seconds);
  const processes = new Processes(session);
  const figures = await use(session, processes).catch(async (error: unknown) => {
    throw new Error(`${error}\n${await processes.stop()}`);
  });
  await processes.stop();
  return figures;
}

function commandFor(contender: Contender, workload: WorkloadName): string[] {
  const file = program(`${contender === 'node' || contender === 'plain' ? 'net' : contender}-app`);
  if (contender === 'plain' || contender === 'wisp' || contender === 'comlink') return [file];
  // The one setting that is not the default: the quota of 4,096 sockets would refuse this workload.
  const quota = workload === 'idle10000' ? ['--limit', 'sockets=10500'] : [];
  return [CLI, 'run', packageApp(contender, file), ...quota, '--'];
}

export function runContender(contender: Contender, workload: WorkloadName, seconds: number): Promise<Figures> {
  return inSession(seconds, async (session, processes) => {
    const command = commandFor(contender, workload);
    const began = Number(process.hrtime.bigint()) / 1e6;
    const job: Job = {
      workload,
      ports: session.ports,
      seconds,
      wispPort: contender === 'wisp' ? await processes.startWisp() : undefined,
    };
    const figures = await session.attend(processes.start(...command, JSON.stringify(job)));
    return workload === 'firstByte' ? { ms: (await session.peerState()).firstByteAt - began } : figures;
  });
}
