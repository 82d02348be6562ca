/** One run of one workload: a fresh peer, the answers to the app's requests, and the check of the byte counts. */
import { type ChildProcess, execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { AppLine } from './app.js';
import { HOST } from './bridge.js';
import type { PeerState } from './programs/peer.js';
import { type Figures, HTTP_BODY, type Ports, type Request, type Totals } from './workloads.js';

/** How long bytes that are still on their way may take to be counted at both ends. */
const SETTLE_MS = 30_000;

export const program = (name: string): string => join(__dirname, `${name}.cjs`);

/** Of `pid` and all its descendants, in bytes. `VmHWM` is the peak. */
export function residentMemory(pid: number, field: 'VmRSS' | 'VmHWM' = 'VmRSS', descend = true): number {
  const own = Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024;
  const children = readdirSync(`/proc/${pid}/task`).flatMap(
    (task) => readFileSync(`/proc/${pid}/task/${task}/children`, 'utf8').match(/\d+/g) ?? [],
  );
  return descend ? children.reduce((sum, child) => sum + residentMemory(Number(child), field), own) : own;
}

async function wrk(port: number, seconds: number): Promise<number> {
  const url = `http://${HOST}:${port}/`;
  const run = (duration: number) =>
    promisify(execFile)('wrk', ['-t1', '-c100', `-d${duration}s`, '-s', join(__dirname, '..', 'totals.lua'), url]);
  await run(1);
  const { stdout } = await run(Math.ceil(seconds));
  const [requests, bytes, errors, micros] = stdout.trim().split('\n').at(-1)?.split(' ').map(Number) ?? [];
  if (errors !== 0 || !Number.isInteger(bytes / requests) || bytes / requests <= HTTP_BODY.length)
    throw new Error(`wrk saw errors or broken replies:\n${stdout}`);
  return (requests * 1e6) / micros;
}

export class Session {
  /** The processes whose memory counts. */
  readonly pids: number[] = [];

  private constructor(
    private readonly peer: ChildProcess,
    readonly ports: Ports,
    readonly seconds: number,
  ) {}

  static async open(seconds: number): Promise<Session> {
    const peer = fork(program('peer'));
    const [ports] = await once(peer, 'message');
    return new Session(peer, ports, seconds);
  }

  async peerState(request: { port?: number; seconds?: number } = {}): Promise<PeerState> {
    this.peer.send(request);
    return (await once(this.peer, 'message'))[0];
  }

  async answer(request: Request): Promise<number> {
    if (request.ask === 'wrk') return wrk(request.port, this.seconds);
    if (request.ask === 'dialIn') return (await this.peerState({ port: request.port, seconds: this.seconds })).rate;
    if (request.ask === 'peerReceived') return (await this.peerState()).received;
    return this.pids.reduce((sum, pid) => sum + residentMemory(pid), 0);
  }

  /** Throws unless each end has received exactly what the other sent. */
  async verify(appTotals: () => Promise<Totals>): Promise<void> {
    for (const deadline = Date.now() + SETTLE_MS; ; await sleep(10)) {
      const [app, peer] = [await appTotals(), await this.peerState()];
      if (app.sent === peer.received && app.received === peer.sent) return;
      if (Date.now() > deadline)
        throw new Error(`the byte counts differ: app ${JSON.stringify(app)}, peer ${JSON.stringify(peer)}`);
    }
  }

  /** Sees an app through its workload, and lets it exit. */
  async attend({ stdin, stdout }: { stdin: Writable | null; stdout: Readable | null }): Promise<Figures> {
    if (!stdin || !stdout) throw new Error('the app needs pipes');
    const lines = createInterface({ input: stdout })[Symbol.asyncIterator]();
    const next = async (reply?: number): Promise<AppLine> => {
      if (reply !== undefined) stdin.write(`${reply}\n`);
      const { done, value } = await lines.next();
      if (done) throw new Error('the app exited early');
      return JSON.parse(value);
    };
    try {
      let line = await next();
      while ('ask' in line) line = await next(await this.answer(line));
      await this.verify(async () => Object(await next(0)).totals);
      return 'figures' in line ? line.figures : {};
    } finally {
      stdin.end();
    }
  }

  async close(): Promise<void> {
    this.peer.kill();
    await once(this.peer, 'exit');
  }
}
