/** Starts an app's process in the best sandbox that the machine has. It never falls back on none. */
import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { Duplex, type Readable, type Writable } from 'node:stream';
import { type Transport, toTransport } from '../../../transport/src/index.js';
import { ConfigError, fileCause } from '../errors.js';
import type { AppFolder } from '../manifest/app-folder.js';
import { assetPath } from './assets.js';
import { loadedLibraries, SCRATCH, type Share } from './mounts.js';
import { inNamespaces, namespacesObstacle, READY, TOOL_PATH } from './namespaces.js';
import { CHOICES, checkProcessOptions, type ProcessOptions, type SandboxKind } from './options.js';
import { permissionFlags, permissionModelObstacle } from './permission-model.js';
import { pipePair } from './pipe-pair.js';
import { checkDescriptors, makeWorkFolder, removeWorkFolder } from './resources.js';
import { killWithHost } from './watchdog.js';

export interface Exit {
  /** As a shell reports it: 128 plus the number of the signal, if one ended the app. */
  readonly code: number;
}

export interface AppProcess {
  /** Of the outermost process, which on POSIX leads a process group that holds the app. */
  readonly pid: number;
  readonly sandbox: SandboxKind;
  readonly exited: Promise<Exit>;
  /** Null unless `stdio` says `pipe`. */
  readonly stdin: Writable | null;
  readonly stdout: Readable | null;
  readonly stderr: Readable | null;
  /** Default `SIGTERM`. Harmless once the app has exited. */
  kill(signal?: NodeJS.Signals): void;
}

export interface Started {
  readonly transport: Transport;
  readonly child: AppProcess;
}

interface Plan {
  readonly app: AppFolder;
  readonly options: ProcessOptions;
  readonly node: string;
  readonly runtime: string;
  readonly shares: readonly Share[];
  readonly roots: readonly string[];
}

/** This sandbox cannot be had here. Another may. */
class Unavailable extends Error {}

const IS_WINDOWS = process.platform === 'win32';

function share(what: string, given: string, writable = false): Share {
  let path: string;
  try {
    path = realpathSync(given);
  } catch (error) {
    throw new ConfigError(`${what} ${given}: ${fileCause(error)}`);
  }
  if (path === dirname(path)) throw new ConfigError(`${what} ${given}: share a narrower folder than the root`);
  return { path, writable, alias: resolve(given) === path ? undefined : resolve(given) };
}

function executable(given: string): string {
  const { path } = share('--node', given);
  const stats = statSync(path);
  if (stats.isFile() && (IS_WINDOWS || (stats.mode & 0o111) !== 0)) return path;
  throw new ConfigError(`--node ${given}: it is not an executable file`);
}

function environment({ app, options }: Plan, kind: SandboxKind, link: string): Record<string, string> {
  return {
    ...(kind === 'namespaces' && { TMPDIR: SCRATCH, HOME: SCRATCH }),
    ...(IS_WINDOWS && { SystemRoot: process.env.SystemRoot ?? '' }),
    ...(process.versions.electron && { ELECTRON_RUN_AS_NODE: '1' }),
    ...options.env,
    // In the sandbox this also finds the tools that build it.
    ...(kind === 'namespaces' && { PATH: TOOL_PATH }),
    PORTWARDEN_LINK: link,
    PORTWARDEN_GLOBALS: app.manifest.socket_globals,
  };
}

function handle(
  child: ChildProcess,
  sandbox: SandboxKind,
  exited: Promise<Exit>,
  [stdin, stdout, stderr]: unknown[],
): AppProcess {
  const stream = (value: unknown): Duplex | null => (value instanceof Duplex ? value : null);
  const pid = child.pid ?? 0;
  // Writing to an app that has exited must not become an uncaught error in the host.
  stream(stdin)?.on('error', () => {});
  const kill = (signal: NodeJS.Signals = 'SIGTERM'): void => {
    if (child.exitCode !== null || child.signalCode !== null) return;
    if (IS_WINDOWS) child.kill(signal);
    else {
      try {
        process.kill(-pid, signal);
      } catch (error) {
        // macOS says EPERM for a group whose processes have exited, but have not been waited for.
        if (!['ESRCH', 'EPERM'].includes(Object(error).code)) throw error;
      }
    }
  };
  return { pid, sandbox, exited, stdin: stream(stdin), stdout: stream(stdout), stderr: stream(stderr), kill };
}

/** Resolves once the set-up has finished, and throws its complaint if it failed. */
function setUpDone(status: Readable | null): Promise<void> {
  return new Promise((done, fail) => {
    let text = '';
    const read = (chunk: Buffer): void => {
      text += chunk;
      if (!text.includes(`${READY}\n`)) return;
      status?.off('data', read).resume();
      done();
    };
    status?.on('data', read).on('error', () => {});
    status?.on('close', () => fail(new Unavailable(text.trim().split('\n')[0] || 'its set-up was killed')));
  });
}

async function start(plan: Plan, kind: SandboxKind, work: string): Promise<Started> {
  const { app, options, node, runtime, roots } = plan;
  const shares = [...plan.shares];
  const obstacle =
    kind === 'namespaces'
      ? namespacesObstacle()
      : kind === 'none'
        ? undefined
        : await permissionModelObstacle(node, shares);
  if (obstacle) throw new Unavailable(obstacle);

  const split = kind === 'permission-model' || IS_WINDOWS;
  const env = environment(plan, kind, split ? 'split' : 'fd:3');
  // The Node face runs TLS in the child, so the child needs the extra roots too.
  if (roots.length > 0) {
    env.NODE_EXTRA_CA_CERTS = join(work, 'roots.pem');
    writeFileSync(env.NODE_EXTRA_CA_CERTS, roots.join('\n'));
    shares.push({ path: env.NODE_EXTRA_CA_CERTS, writable: false });
  }
  let command = [
    node,
    ...(kind === 'permission-model' ? permissionFlags(shares) : []),
    '--require',
    runtime,
    app.entry ?? '',
    ...(options.args ?? []),
  ];
  if (kind === 'namespaces') {
    shares.push(...[node, ...loadedLibraries()].map((path) => share('the file', path)));
    command = inNamespaces(work, app.folder, shares, command);
  }

  const { stdio: asked = ['ignore', 'inherit', 'inherit'] } = options;
  const [input, output, errors] = (typeof asked === 'string' ? [asked, asked, asked] : asked).map((how, fd) =>
    how === 'inherit' ? fd : how,
  );
  const pair = split ? undefined : await pipePair(work);
  const link = pair?.childEnd ?? 'pipe';
  // Past descriptor 2, `ignore` would leave the descriptor closed, so a pipe that nobody uses stands in.
  const moved = (how: typeof input): typeof input => (how === 'ignore' ? 'pipe' : how);
  const stdio: StdioOptions = split
    ? ['pipe', output, errors, link, moved(input)]
    : kind === 'namespaces'
      ? [input, output, 'pipe', link, moved(errors)]
      : [input, output, errors, link];

  try {
    checkDescriptors();
    // A session of its own keeps the app off the host's terminal, and gives `kill` a group to signal.
    const child = spawn(command[0], command.slice(1), {
      cwd: app.folder,
      env,
      stdio,
      detached: !IS_WINDOWS,
      windowsHide: true,
    });
    const exited = new Promise<Exit>((done) => {
      child.once('exit', (code, signal) => done({ code: code ?? 128 + (signal ? constants.signals[signal] : 0) }));
    });
    await once(child, 'spawn');
    if (kind !== 'namespaces' && !IS_WINDOWS) killWithHost(child);
    if (kind === 'namespaces') await setUpDone(child.stderr).catch((error: unknown) => abandon(child, error));
    const [, , , linkPipe, extra] = child.stdio;
    const ignored = (split ? input : errors) === 'ignore';
    if (ignored && extra instanceof Duplex)
      extra
        .on('error', () => {})
        .end()
        .resume();
    const own = ignored ? null : extra;
    const streams = split
      ? [own, child.stdout, child.stderr]
      : [child.stdin, child.stdout, kind === 'namespaces' ? own : child.stderr];
    const readable = linkPipe as Duplex;
    const transport =
      pair?.transport ?? toTransport(split && child.stdin ? { readable, writable: child.stdin } : readable);
    return { transport, child: handle(child, kind, exited, streams) };
  } catch (error) {
    pair?.transport.close();
    throw error instanceof Unavailable ? error : new ConfigError(`cannot start ${command[0]}: ${fileCause(error)}`);
  } finally {
    pair?.childEnd.destroy();
  }
}

function abandon(child: ChildProcess, error: unknown): never {
  for (const stream of child.stdio) stream?.destroy();
  throw error;
}

export async function startProcess(
  app: AppFolder,
  options: ProcessOptions,
  roots: readonly string[],
): Promise<Started> {
  checkProcessOptions(options);
  const { sandbox = 'auto', allowRead = [], allowWrite = [] } = options;
  if (/\.html?$/i.test(app.entry ?? '')) {
    throw new ConfigError(`launch_path ${app.manifest.launch_path} is a web page: open it with \`portwarden shell\``);
  }
  const runtime = assetPath('portwarden-runtime.cjs');
  if (!existsSync(runtime)) throw new ConfigError(`${runtime} is missing: run \`npm run build\``);
  const shares = [
    share('the app', app.folder),
    share('the file', runtime),
    ...allowRead.map((path) => share('--allow-read', path)),
    ...allowWrite.map((path) => share('--allow-write', path, true)),
  ];
  const node = options.node === undefined ? process.execPath : executable(options.node);
  const plan: Plan = { app, options, node, runtime: shares[1].path, shares, roots };

  const causes: string[] = [];
  for (const kind of CHOICES[sandbox]) {
    const work = makeWorkFolder();
    const remove = (): void => removeWorkFolder(work);
    try {
      const started = await start(plan, kind, work);
      // A bind mount keeps the file of roots alive. Without one, the folder has to stay while the app may read it.
      if (roots.length > 0 && kind !== 'namespaces') void started.child.exited.then(remove);
      else remove();
      return started;
    } catch (error) {
      remove();
      if (Object(error).syscall) throw new ConfigError(`cannot prepare the sandbox: ${Object(error).message}`);
      if (!(error instanceof Unavailable)) throw error;
      causes.push(`${kind}: ${error.message}`);
    }
  }
  throw new ConfigError(`no sandbox is available (${causes.join('; ')}); --no-sandbox runs the app without one`);
}
