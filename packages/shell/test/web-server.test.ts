// The shell's guards, tried on the real command with no browser.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, symlinkSync } from 'node:fs';
import { basename, join } from 'node:path';
import { connect } from '../../child/src/index.js';
import { MAX_BATCH_BYTES } from '../../protocol/src/index.js';
import { tempFolder } from '../../testing/files.js';
import { echoServer, freePort, tcpClient } from '../../testing/peers.js';
import { makeApp, runCli } from '../../testing/processes.js';
import { mozFace } from '../../testing/suite/gecko-face.js';
import { dial, listening } from '../../testing/suite/probe.js';
import { until } from '../../testing/wait.js';
import { MAX_LINKS } from '../src/web/names.js';
import { get, knock, PAGE, served, webApp } from './web-harness.js';

const faceOf = async (shell, changes) => mozFace(await connect(await knock(shell, changes)));

describe('the command', () => {
  test('prints the URL alone on stdout, with a name and a secret that are new each time', async () => {
    const first = await served({ manifest: { launch_path: 'index.html?a=1#inbox' } });
    const second = await served({ folder: first.folder });
    expect(first.url).toMatch(/^http:\/\/[\da-f]{32}\.localhost:\d+\/index\.html\?a=1#portwarden=[\da-f]{32}#inbox$/);
    expect(second.secret).not.toBe(first.secret);
    expect(second.host.split(':')[0]).not.toBe(first.host.split(':')[0]);
    first.child.kill('SIGTERM');
    const { stdout, stderr } = await first.done;
    expect(stdout).toBe(`${first.url}\n`);
    expect(stderr).toContain('granted: connect localhost:*');
    expect(stderr).not.toContain(first.secret);
  });

  test('holds its port on both loopback addresses and on no other', async () => {
    const { port } = await served();
    const hex = `:${port.toString(16).toUpperCase().padStart(4, '0')}`;
    const rows = ['tcp', 'tcp6'].flatMap((table) => readFileSync(`/proc/net/${table}`, 'utf8').split('\n'));
    const bound = rows.map((row) => row.trim().split(/\s+/)).filter((row) => row[3] === '0A' && row[1].endsWith(hex));
    expect(bound.map((row) => row[1])).toEqual([`0100007F${hex}`, `00000000000000000000000001000000${hex}`]);
  });

  test('Ctrl-C ends the links and exits with 0', async () => {
    const shell = await served();
    const link = await connect(await knock(shell));
    await listening(mozFace(link));
    await tcpClient(shell.port);
    shell.child.kill('SIGINT');
    expect((await link.closed).code).toBe('ERR_LINK_CLOSED');
    expect((await shell.done).code).toBe(0);
  });

  test.each([
    ['a script as the page', () => [makeApp('')], 1, /is not an HTML page: a script needs portwarden run/],
    ['a missing page', () => [webApp({ manifest: { launch_path: '/gone.html' } })], 1, /"\/gone.html" names no file/],
    ['no launch_path', () => [webApp({ manifest: { launch_path: undefined } })], 1, /has no "launch_path"/],
    ['an unvouched app', () => [webApp({ manifest: { type: 'certified' } })], 1, /--certified/],
    ['no browser', () => [webApp()], 1, /found no Chromium.*--browser or PORTWARDEN_BROWSER.*--no-open/],
    ['a missing browser', () => [webApp(), '--browser', 'absent'], 1, /--browser absent: there is no such program/],
    ['flags at odds', () => [webApp(), '--browser', 'absent', '--no-open'], 2, /contradict/],
  ])('%s gives one clear line', async (_name, args, code, message) => {
    const empty = tempFolder();
    const result = await runCli(['shell', ...args()], { env: { PATH: empty, XDG_DATA_HOME: empty } });
    expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(/^portwarden: .*\n$/) });
    expect(result.stderr).toMatch(message);
  });

  test('a browser that cannot open a window is quoted', async () => {
    const folder = tempFolder({ chromium: '#!/bin/sh\necho "[1:1:ERROR] Missing X server" >&2\nexit 3\n' });
    execFileSync('chmod', ['+x', join(folder, 'chromium')]);
    const { code, stderr } = await runCli(['shell', webApp()], { env: { PATH: folder, XDG_DATA_HOME: folder } });
    expect(code).toBe(1);
    expect(stderr).toMatch(/chromium quit without opening a window \(exit code 3\): Missing X server\n$/);
  });
});

describe('a link', () => {
  test('needs the secret, the Origin and the Host, all three', async () => {
    const [shell, other] = await Promise.all([served(), served()]);
    const name = shell.host.split(':')[0];
    const wrong = [
      ...[undefined, other.secret, shell.secret.slice(1), `${shell.secret}0`].map((secret) => ({ secret })),
      ...[undefined, 'null', other.origin, `http://${name}:${other.port}`, `https://${shell.host}`].map((origin) => ({
        origin,
      })),
      ...[name, other.host, `127.0.0.1:${shell.port}`, `rebound.test:${shell.port}`].map((host) => ({ host })),
      { host: `localhost:${shell.port}`, origin: `http://localhost:${shell.port}` },
      { path: '/index.html' },
    ];
    for (const changes of wrong) expect([changes, await knock(shell, changes)]).toEqual([changes, 403]);
    const socket = await knock(shell);
    // The client offered compression, and the secret is not echoed.
    expect([socket.extensions, socket.protocol]).toEqual(['', 'portwarden']);
    expect(await dial(mozFace(await connect(socket)), (await echoServer()).port).opened).toBe(true);
  });

  test("cannot reach the shell's own port in any spelling, whatever is granted", async () => {
    const shell = await served({ flags: ['--allow-connect', '*:*'] });
    const face = await faceOf(shell);
    const v4 = ['127.0.0.1', '127.1', '2130706433', '0x7f.1', '0177.0.0.1', '127.0.0.2', '0.0.0.0', '0'];
    const v6 = ['::1', '[::1]', '::', '::ffff:127.0.0.1', '::ffff:7f00:1', '::ffff:0.0.0.0'];
    for (const host of [...v4, ...v6, 'localhost', 'LocalHost.', shell.host.split(':')[0]]) {
      expect([host, await dial(face, shell.port, { host }).closed]).toEqual([host, 'ERR_ACCESS_DENIED']);
    }
    expect(await dial(face, (await echoServer()).port, { host: '127.1' }).opened).toBe(true);
  });

  test('that sends too much, or text, is ended alone', async () => {
    const shell = await served();
    const face = await faceOf(shell);
    const codes = [];
    for (const message of [Buffer.alloc(MAX_BATCH_BYTES + 1), 'text']) {
      const socket = await knock(shell);
      socket.send(message);
      codes.push((await once(socket, 'close'))[0]);
    }
    expect(codes[0]).toBe(1009);
    await shell.output(/the link was ended \(frame\)/, 'stderr');
    expect(await dial(face, (await echoServer()).port).opened).toBe(true);
  });

  test('is refused beyond the limit, until another closes', async () => {
    const shell = await served();
    const sockets = await Promise.all(Array.from({ length: MAX_LINKS }, () => knock(shell)));
    expect(await knock(shell)).toBe(503);
    sockets[0].close();
    await until(async () => (await knock(shell)) !== 503);
  });

  test('takes over the ports of the page before it, even if that link hangs on, and spares other pages', async () => {
    const shell = await served();
    const port = await freePort();
    await listening(await faceOf(shell, { query: '?page=old' }), port);
    const beside = await listening(await faceOf(shell, { query: '?page=beside' }));
    const next = await faceOf(shell, { query: '?page=new&after=old' });
    expect((await listening(next, port)).port).toBe(port);
    await expect(listening(next, beside.port)).rejects.toMatchObject({ code: 'EADDRINUSE' });
  });
});

describe('files', () => {
  test('go only to those who know the name, and no response tells the name or the secret', async () => {
    const shell = await served();
    const name = shell.host.split('.')[0];
    const responses = [];
    for (const path of ['/', '/index.html', '/.portwarden/sdk.js', '/absent', `${shell.origin}/index.html`]) {
      for (const host of [`127.0.0.1:${shell.port}`, `localhost:${shell.port}`, `rebound.test:${shell.port}`]) {
        responses.push(await get({ ...shell, host }, path));
        expect(responses.at(-1).status).toBe(403);
      }
      responses.push(await get(shell, path));
    }
    for (const { headers, text } of responses) {
      expect(JSON.stringify(headers) + text).not.toMatch(new RegExp(`${name}|${shell.secret}`));
      expect(headers['content-security-policy']).toContain("default-src 'self'");
      expect(headers['set-cookie']).toBeUndefined();
    }
  });

  test('come only from inside the app folder', async () => {
    const outside = tempFolder({ 'private.txt': 'private', 'index.html': 'private' });
    const shell = await served({ files: { 'sub/own.txt': 'own' } });
    symlinkSync(join(outside, 'private.txt'), join(shell.folder, 'file-link'));
    symlinkSync(outside, join(shell.folder, 'folder-link'));
    symlinkSync('sub/own.txt', join(shell.folder, 'inner-link'));
    execFileSync('mkfifo', [join(shell.folder, 'fifo')]);
    const ups = ['../', '%2e%2e/', '..%2f', '%2e%2e%2f', '..%5c', '..\\', 'sub/..%2f..%2f', '%252e%252e%252f'];
    const paths = [
      ...ups.map((up) => `/${up}${basename(outside)}/private.txt`),
      `/..%2f${basename(shell.folder)}x/index.html`,
      ...[`/${outside}/private.txt`, '/file-link', '/folder-link', '/folder-link/', '/folder-link/private.txt'],
      ...['/fifo', '/sub/', '/index.html%00', '/%', '/%ff', `/${'a'.repeat(5000)}`],
    ];
    for (const path of paths) expect([path, (await get(shell, path)).status]).toEqual([path, 404]);
    expect((await get(shell, '/inner-link')).text).toBe('own');
  });

  test('have their types, ranges and folder pages', async () => {
    const files = { 'a b/é.CSS': 'p{}', 'a b/index.html': PAGE, 'song.ogg': '0123456789', 'empty.js': '' };
    const shell = await served({ files });
    expect(await get(shell, '/a%20b/%C3%A9.CSS?v=1')).toMatchObject({
      text: 'p{}',
      headers: { 'content-type': 'text/css' },
    });
    expect(await get(shell, '/empty.js')).toMatchObject({ status: 200, text: '' });
    expect(await get(shell, '//a%20b?x')).toMatchObject({ status: 302, headers: { location: './a%20b/?x' } });
    expect((await get(shell, '/a%20b/')).text).toContain('/.portwarden/sdk.js');
    const head = await get(shell, '/song.ogg', { method: 'HEAD' });
    expect([head.text, head.headers['content-length']]).toEqual(['', '10']);
    const ranges = {
      '2-4': '206 234',
      '7-': '206 789',
      '-2': '206 89',
      '8-99': '206 89',
      '10-': '416 ',
      x: '200 0123456789',
    };
    for (const [range, expected] of Object.entries(ranges)) {
      const { status, text } = await get(shell, '/song.ogg', { headers: { range: `bytes=${range}` } });
      expect(`${status} ${text}`).toBe(expected);
    }
    expect((await get(shell, '/index.html', { method: 'PUT' })).status).toBe(405);
    expect((await get(shell, '/empty.js', { headers: { 'service-worker': 'script' } })).status).toBe(403);
  });
});
