// `portwarden serve` as a shell sees it. The conformance suite holds it to the protocol.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '../../child/src/index.js';
import { createMozSockets } from '../../child/src/moz/index.js';
import { onCleanup } from '../../testing/cleanup.js';
import { tempFolder } from '../../testing/files.js';
import { LOOPBACK_MANIFEST, manifestWith } from '../../testing/manifests.js';
import { closing, echoServer, readAll, tcpServer } from '../../testing/peers.js';
import { CLI, runCli } from '../../testing/processes.js';
import { event } from '../../testing/wait.js';

const fileOf = (manifest) => join(tempFolder({ 'manifest.webapp': JSON.stringify(manifest) }), 'manifest.webapp');

function serve(manifest = LOOPBACK_MANIFEST, flags = []) {
  const host = spawn(process.execPath, [CLI, 'serve', '--stdio', ...flags, '--manifest', fileOf(manifest)]);
  onCleanup(() => host.kill('SIGKILL'));
  const done = Promise.all([once(host, 'exit'), readAll(host.stderr)]);
  return { host, done: done.then(([[code], stderr]) => ({ code, stderr: String(stderr) })) };
}

async function served(...settings) {
  const { host, done } = serve(...settings);
  const link = await connect({ readable: host.stdout, writable: host.stdin });
  onCleanup(() => link.close());
  const { TCPSocket } = createMozSockets(link);
  const dial = async (port) => {
    const socket = new TCPSocket('127.0.0.1', port);
    const { type, data } = await Promise.race([event(socket, 'open'), event(socket, 'error')]);
    return type === 'open' ? socket : data.code;
  };
  return { host, done, link, dial };
}

test('it serves the SDK, delivers what was written last, and exits quietly with the link', async () => {
  const [{ done, link, dial }, server] = [await served(), await tcpServer()];
  const socket = await dial(server.port);
  const heard = readAll(await server.next());
  socket.send('last words');
  link.close();
  expect(String(await heard)).toBe('last words');
  expect(await done).toEqual({ code: 0, stderr: '' });
});

test('with no input it writes nothing and exits', async () => {
  const result = await runCli(['serve', '--stdio', '--manifest', fileOf(LOOPBACK_MANIFEST)]);
  expect(result).toMatchObject({ code: 0, stdout: '' });
});

test('text in place of frames gets bye, exit code 1, and the cause on stderr', async () => {
  const { host, done } = serve();
  const output = readAll(host.stdout);
  host.stdin.write('{"type":"hello"}\n');
  expect(await done).toEqual({ code: 1, stderr: expect.stringContaining('unknown frame kind 123') });
  expect(String(await output)).toMatch(/bye.*frame/s);
});

test.each(['SIGTERM', 'SIGINT'])('%s ends the link with bye, and closes the sockets', async (signal) => {
  const [{ host, done, link, dial }, server] = [await served(), await tcpServer()];
  await dial(server.port);
  const peer = await server.next();
  host.kill(signal);
  expect((await link.closed).message).toContain('the host ended the link (done)');
  await closing(peer);
  expect((await done).code).toBe(0);
});

test('flags grant and deny, and denials, the trace and the audit stay off stdout', async () => {
  const [listed, denied, added, other] = await Promise.all([0, 1, 2, 3].map(() => echoServer()));
  const rule = ({ port }) => `127.0.0.1:${port}`;
  const audit = join(tempFolder(), 'audit');
  const flags = ['--allow-connect', rule(added), '--deny', rule(denied), '--trace', '--audit', audit];
  const { done, link, dial } = await served(manifestWith({ connect: [rule(listed), rule(denied)] }), flags);
  for (const { port } of [listed, added]) expect((await dial(port)).readyState).toBe('open');
  for (const { port } of [denied, other]) expect(await dial(port)).toBe('ERR_ACCESS_DENIED');
  link.close();
  const { code, stderr } = await done;
  expect(code).toBe(0);
  expect(stderr).toContain('child #0 hello');
  expect(stderr).toContain(`--allow-connect '${rule(other)}'`);
  expect(readFileSync(audit, 'utf8')).toContain(String(denied.port));
});

test('--limit sets the quota', async () => {
  const [{ dial }, { port }] = [await served(LOOPBACK_MANIFEST, ['--limit', 'sockets=1']), await echoServer()];
  expect((await dial(port)).readyState).toBe('open');
  expect(await dial(port)).toBe('ERR_QUOTA_EXCEEDED');
});

test.each([
  ['no --stdio', () => ['--manifest', 'x'], 2, 'serve needs --stdio'],
  ['no --manifest', () => ['--stdio'], 2, 'serve needs --manifest FILE'],
  ['a missing manifest', () => ['--stdio', '--manifest', join(tempFolder(), 'absent')], 1, 'absent'],
  ['a bad rule', () => ['--stdio', '--manifest', fileOf(manifestWith({ connect: ['a:b'] }))], 1, 'a:b'],
  [
    'a certified app that nobody vouches for',
    () => ['--stdio', '--manifest', fileOf({ ...LOOPBACK_MANIFEST, type: 'certified' })],
    1,
    '--certified',
  ],
])('with %s it says why, and serves nothing', async (_, args, code, cause) => {
  const result = await runCli(['serve', ...args()]);
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(cause) });
  expect(result.stderr).not.toMatch(/\n\s+at /);
});
