import { join } from 'node:path';
import { MIB, noise, sha } from '../../testing/bytes.js';
import { tempFolder } from '../../testing/files.js';
import { freePort, readAll, tcpServer } from '../../testing/peers.js';
import { curl, runCli, startCli } from '../../testing/processes.js';
import { settled, until } from '../../testing/wait.js';
import { example, URL_LINE } from './drive.js';

const failsWith = (pattern) => ({ code: 1, stdout: '', stderr: expect.stringMatching(pattern) });

describe('hello', () => {
  test('answers curl from the sandbox', async () => {
    const [, url] = await startCli(['run', example('hello'), '--', '0']).output(URL_LINE);
    expect((await curl(url)).stdout).toBe('Hello from the sandbox, 127.0.0.1\n');
  });

  test('says so when its port is in use', async () => {
    const { port } = await tcpServer();
    expect(await runCli(['run', example('hello'), '--', String(port)])).toMatchObject(failsWith(/EADDRINUSE|in use/));
  });
});

describe('large-file', () => {
  const bytes = noise(32 * MIB);
  const send = (port, name = 'big') => {
    const folder = tempFolder({ big: bytes });
    return runCli([
      'run',
      example('large-file'),
      '--allow-read',
      folder,
      '--',
      join(folder, name),
      '127.0.0.1',
      String(port),
    ]);
  };

  test('waits for a peer that is not reading, then delivers every byte', async () => {
    const server = await tcpServer();
    const sending = send(server.port);
    const peer = await server.next();
    await until(() => peer.bytesRead > 0);
    await settled(() => peer.bytesRead);
    expect(sha(await readAll(peer))).toBe(sha(bytes));
    const { code, stdout } = await sending;
    const [sent, waiting] = stdout.match(/\d+/g).map(Number);
    expect([code, sent]).toEqual([0, bytes.length]);
    // The high-water mark, and the one read that crossed it.
    expect(waiting).toBeLessThanOrEqual(2 * 65_536);
  });

  test('fails on a missing file, a refusal and a peer that leaves', async () => {
    const { port } = await tcpServer((socket) => socket.once('data', () => socket.destroy()));
    expect(await send(port, 'gone')).toMatchObject(failsWith(/ENOENT/));
    expect(await send(await freePort())).toMatchObject(failsWith(/refused/i));
    expect(await send(port)).toMatchObject(failsWith(/reset|closed|EPIPE/i));
  });
});

describe('steady-rate', () => {
  const begin = (...args) => startCli(['run', example('steady-rate'), '--', '127.0.0.1', ...args.map(String)]);
  const figures = async (app) =>
    (await app.output(/sent (\d+) bytes and skipped (\d+) in (\d+) ms/)).slice(1).map(Number);

  test('spreads what is due over the whole time', async () => {
    const server = await tcpServer();
    const app = begin(server.port, 40_000, 1);
    const received = await readAll(await server.next());
    const [sent, skipped, ms] = await figures(app);
    expect([received.length, sent + skipped]).toEqual([sent, 40_000]);
    expect(sent).toBeGreaterThanOrEqual(10_000);
    expect(ms).toBeGreaterThanOrEqual(1000);
    expect((await app.done).code).toBe(0);
  });

  test('skips what a stalled peer cannot take, instead of queueing it', async () => {
    const server = await tcpServer();
    const app = begin(server.port, 64 * MIB, 1);
    const [sent, skipped] = await figures(app);
    expect(skipped).toBeGreaterThan(0);
    expect((await readAll(await server.next())).length).toBe(sent);
  });

  test('refuses a rate that is no number', async () => {
    expect(await begin(9, 'fast', 1).done).toMatchObject(failsWith(/BYTES-PER-SECOND/));
  });
});
