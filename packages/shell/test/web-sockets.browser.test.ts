// Socket behaviour inside real Chromium: in a page over WebSocket, and in a worker and a sandboxed frame over a
// DOM MessagePort. The ports are handed over by the code in the docs.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { launchBrowser } from '../../testing/browser.js';
import { MIB, noise, sha } from '../../testing/bytes.js';
import { onCleanup } from '../../testing/cleanup.js';
import { ROOT, tempFolder } from '../../testing/files.js';
import { closing, echoServer, freePort, readAll, tcpClient, tcpServer, udpPeer } from '../../testing/peers.js';
import { settled, until } from '../../testing/wait.js';
import { PAGE, ping, served, visit } from './web-harness.js';

const DOCS = readFileSync(join(ROOT, 'docs', 'shell.md'), 'utf8');
const [, HANDOVER, WORKER, FRAME] = [...DOCS.matchAll(/```(?:js|html)\n(.*?)```/gs)].map((match) => match[1]);

/** Ends with a leak check: the audit file must show a close for each open. */
async function realms({ manifest } = {}) {
  const audit = join(tempFolder(), 'audit');
  const files = {
    'worker.js': WORKER,
    'module.js': WORKER.replace(/importScripts\((.*)\)/, 'import $1'),
    'frame.html': FRAME,
    'main.js': HANDOVER,
  };
  const app = { page: `${PAGE}<script src="main.js"></script>`, files, manifest, flags: ['--audit', audit] };
  const [browser, shell] = await Promise.all([launchBrowser(), served(app)]);
  const page = await visit(browser, shell);
  const worker = await until(() => page.workers()[0] ?? false);
  await until(() => worker.evaluate('"portwarden" in self'));
  const count = (event) => readFileSync(audit, 'utf8').split(`"event":"${event}"`).length;
  onCleanup(async () => {
    await until(() => count('open') === count('close'));
    expect(page.problems).toEqual([]);
  });
  return { page, worker, frame: page.frames()[1], shell };
}

/** Runs in the browser. Leaves `socket`, and `done`, which resolves to the hash of all that came. */
async function open({ port, suspended }) {
  const socket = new TCPSocket('127.0.0.1', port, { binaryType: 'arraybuffer', allowHalfOpen: true });
  const chunks = [];
  const next = (type) => new Promise((resolve) => socket.addEventListener(type, resolve, { once: true }));
  socket.ondata = ({ data }) => chunks.push(data);
  if (suspended) socket.suspend();
  const done = Promise.race([next('halfclose'), next('close')]).then(async () => {
    const digest = await crypto.subtle.digest('SHA-256', await new Blob(chunks).arrayBuffer());
    return Array.from(new Uint8Array(digest), (byte) => byte.toString(16).padStart(2, '0')).join('');
  });
  Object.assign(self, { socket, chunks, next, done });
  await next('open');
}

describe.each(['page', 'worker', 'frame'])('in a %s', (name) => {
  test('32 MiB arrive whole, and after the FIN of the peer all go back', async () => {
    const { [name]: realm } = await realms();
    const sent = noise(32 * MIB);
    const peer = await tcpServer((socket) => socket.end(sent), { allowHalfOpen: true });
    await realm.evaluate(open, { port: peer.port });
    const returned = readAll(await peer.next());
    expect(await realm.evaluate('done')).toBe(sha(sent));
    await realm.evaluate('for (const chunk of chunks) socket.send(chunk); socket.close()');
    expect(sha(await returned)).toBe(sha(sent));
  });

  test('each direction stalls while its reader does, and our FIN leaves the other one open', async () => {
    const { [name]: realm } = await realms();
    const block = noise(MIB);
    const peer = await tcpServer(undefined, { allowHalfOpen: true });
    await realm.evaluate(open, { port: peer.port, suspended: true });
    const far = await peer.next();
    await realm.evaluate(() => {
      self.written = 0;
      void (async () => {
        for (; written < 64; written++) if (!socket.send(new Uint8Array(1 << 20))) await next('drain');
        socket.halfClose();
      })();
    });
    let offered = 0;
    const offering = (async () => {
      for (; offered < 64; offered++) if (!far.write(block)) await once(far, 'drain');
    })();
    expect(await settled(() => offered)).toBeLessThan(32);
    expect(await realm.evaluate('Math.max(written, chunks.length * 64)')).toBeLessThan(32);
    expect((await readAll(far)).length).toBe(64 * MIB);
    await realm.evaluate('socket.resume()');
    await offering;
    far.end();
    expect(await realm.evaluate('done')).toBe(sha(Buffer.concat(Array(64).fill(block))));
  });

  test('it listens, sends datagrams, and fails with the right codes', async () => {
    const { [name]: realm, shell } = await realms();
    const port = await realm.evaluate(async () => {
      const server = new TCPServerSocket(0);
      server.onconnect = ({ socket }) => {
        socket.send('welcome');
        for (const closable of [socket, server]) closable.close();
      };
      return (await server.opened).localPort;
    });
    expect(String(await readAll(await tcpClient(port)))).toBe('welcome');
    const echoed = await realm.evaluate(
      async (remotePort) => {
        const socket = new UDPSocket({ localAddress: '127.0.0.1' });
        await socket.opened;
        socket.send('café', '127.0.0.1', remotePort);
        const { data } = await new Promise((resolve) => socket.addEventListener('message', resolve));
        socket.close();
        return new TextDecoder().decode(data);
      },
      (await udpPeer({ echo: true })).port,
    );
    expect(echoed).toBe('café');
    expect(await realm.evaluate(ping, { port: await freePort() })).toBe('ECONNREFUSED');
    expect(await realm.evaluate(ping, { port: shell.port })).toBe('ERR_ACCESS_DENIED');
  });

  test('the Direct Sockets globals carry a stream, with BYOB reads and a half-close', async () => {
    const { [name]: realm } = await realms({ manifest: { socket_globals: 'direct' } });
    const outcome = await realm.evaluate(
      async ({ port, refusing }) => {
        const socket = new TCPSocket('127.0.0.1', port);
        const { readable, writable } = await socket.opened;
        const sent = new Uint8Array(4 << 20).map((_, index) => index % 251);
        const writing = new Blob([sent]).stream().pipeTo(writable);
        const reader = readable.getReader({ mode: 'byob' });
        let [length, wrong] = [0, 0];
        for (let read = await reader.read(new Uint8Array(50_000)); !read.done; ) {
          for (const byte of read.value) if (byte !== sent[length++]) wrong++;
          read = await reader.read(new Uint8Array(read.value.buffer));
        }
        await Promise.all([writing, socket.closed]);
        const failing = new TCPSocket('127.0.0.1', refusing);
        failing.closed.catch(() => {});
        return [length, wrong, await failing.opened.catch((error) => `${error.name} ${error.code}`)];
      },
      { port: (await echoServer()).port, refusing: await freePort() },
    );
    expect(outcome).toEqual([4 * MIB, 0, 'NetworkError ECONNREFUSED']);
  });
});

test('a sandboxed frame cannot make a link of its own', async () => {
  const { frame } = await realms();
  expect(await frame.evaluate('origin')).toBe('null');
  await expect(frame.evaluate('portwarden.openPort()')).rejects.toThrow('only a page of the app');
  await expect(frame.evaluate('indexedDB.open("portwarden-secret")')).rejects.toThrow('SecurityError');
});

test('a module worker and a srcdoc frame load the script, and their sockets wait for the port', async () => {
  const { page } = await realms();
  const { port } = await echoServer();
  const starting = page.waitForEvent('worker');
  await page.evaluate((source) => {
    self.late = new Worker('module.js', { type: 'module' });
    const srcdoc = source.replace('<script>', '<script src="/.portwarden/sdk.js"></script>$&');
    const frame = Object.assign(document.createElement('iframe'), { sandbox: 'allow-scripts', srcdoc });
    return new Promise((resolve) => document.body.appendChild(frame).addEventListener('load', () => resolve()));
  }, FRAME);
  const both = [await starting, page.frames()[2]];
  for (const realm of both) {
    await until(() => realm.evaluate('"portwarden" in self'));
    await realm.evaluate(`void (self.reply = (${ping})({ port: ${port} }))`);
  }
  await page.evaluate(`late.postMessage(0, [portwarden.openPort()]);
    frames[1].postMessage('sockets', '*', [portwarden.openPort()])`);
  for (const realm of both) expect(await realm.evaluate('reply')).toBe('ping');
});

test("a port's link ends at both ends when the page takes it back, or the shell dies", async () => {
  const { page, worker, frame, shell } = await realms();
  const peer = await tcpServer();
  await worker.evaluate(open, { port: peer.port });
  await page.evaluate('revoker.abort()');
  await closing(await peer.next());
  expect(await worker.evaluate('portwarden.link.closed.then(String)')).toContain('the page took the port back');
  expect(await frame.evaluate(ping, { port: await freePort() })).toBe('ECONNREFUSED');
  shell.child.kill('SIGKILL');
  expect(await frame.evaluate('portwarden.link.closed.then(({ code }) => code)')).toBe('ERR_LINK_CLOSED');
});
