// Pages under `portwarden shell --no-open`, in real Chromium.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { launchBrowser } from '../../testing/browser.js';
import { certificates } from '../../testing/certificates.js';
import { ROOT, tempFolder } from '../../testing/files.js';
import { manifestWith } from '../../testing/manifests.js';
import { echoServer, freePort, readAll, tcpClient, tcpServer } from '../../testing/peers.js';
import { curl } from '../../testing/processes.js';
import { until } from '../../testing/wait.js';
import { PAGE, ping, served, visit } from './web-harness.js';
import { ENCODINGS, OPENINGS } from './web-pages.js';

async function opened(options) {
  const [browser, shell] = await Promise.all([launchBrowser(), served(options)]);
  return { browser, shell, page: await visit(browser, shell) };
}

test('the example listens, curl reaches it, and it does so again after a reload', async () => {
  const { page, shell } = await opened({ folder: join(ROOT, 'packages', 'examples', 'web-app') });
  const address = async () => /http:\S+/.exec(await page.getByText('Try: curl').textContent())[0];
  const url = await address();
  await page.fill('#notice', 'café');
  expect((await curl(`${url}<b>`)).stdout).toBe('café\n');
  expect(await page.textContent('#requests li')).toContain('GET /<b> HTTP/1.1');
  await page.reload();
  expect(await address()).toBe(url);
  expect((await curl(url)).stdout).toBe('café\n');
  shell.child.kill('SIGINT');
  await page.getByText('Not serving').waitFor();
  expect(page.problems).toEqual([]);
});

test('the first page in the docs greets a client', async () => {
  const [, source] = /```html\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs', 'shell.md'), 'utf8'));
  const { page } = await opened({ page: source });
  const port = await page.evaluate('server.opened.then(({ localPort }) => localPort)');
  expect(String(await readAll(await tcpClient(port)))).toBe('hello from a page\n');
});

test("an app's own copy of the package finds the page's link, or takes a port", async () => {
  const contents = `import { connect } from 'portwarden/child';
    import { createMozSockets } from 'portwarden/moz';
    self.made = Promise.all([connect(), connect(portwarden.openPort())]).then((links) => links.map(createMozSockets));`;
  const [{ text }] = buildSync({ stdin: { contents, resolveDir: ROOT }, bundle: true, write: false }).outputFiles;
  const { page } = await opened({ page: `${PAGE}<script src="app.js"></script>`, files: { 'app.js': text } });
  const { port } = await echoServer();
  for (const index of [0, 1]) {
    await page.evaluate(`made.then((faces) => void (navigator.mozTCPSocket = faces[${index}].mozTCPSocket))`);
    expect(await page.evaluate(ping, { port })).toBe('ping');
  }
  expect(page.problems).toEqual([]);
});

test('a page dials out over TLS, and refuses a certificate that it cannot trust', async () => {
  const { ca, good, selfSigned } = certificates();
  const { page } = await opened({ flags: ['--ca', join(tempFolder({ 'ca.pem': ca }), 'ca.pem')] });
  const dial = async (secure) =>
    page.evaluate(ping, { port: (await echoServer({ secure })).port, options: { useSecureTransport: true } });
  expect([await dial(good), await dial(selfSigned)]).toEqual(['ping', 'DEPTH_ZERO_SELF_SIGNED_CERT']);
});

test('pages with different manifests get different rights', async () => {
  const browser = await launchBrowser();
  const ports = [(await echoServer()).port, (await echoServer()).port];
  const manifests = [...ports.map((port) => manifestWith({ connect: [`127.0.0.1:${port}`] })), { type: 'web' }];
  const pages = await Promise.all(manifests.map(async (manifest) => visit(browser, await served({ manifest }))));
  const results = pages.map((page) => Promise.all(ports.map((port) => page.evaluate(ping, { port }))));
  const denied = 'ERR_ACCESS_DENIED';
  expect(await Promise.all(results)).toEqual([
    ['ping', denied],
    [denied, 'ping'],
    [denied, denied],
  ]);
});

test('a page that reloads in the middle of an upload listens on its port again, each time', async () => {
  const [port, sink] = [await freePort(), await tcpServer((socket) => socket.resume())];
  const { page } = await opened({
    page: `${PAGE}<script>
      const server = navigator.mozTCPSocket.listen(${port});
      const upload = navigator.mozTCPSocket.open('127.0.0.1', ${sink.port});
      const sending = new Promise((resolve) => (upload.onopen = () => resolve(upload.send(new Uint8Array(8 << 20)))));
    </script>`,
  });
  for (let round = 0; round < 10; round++) {
    expect(await page.evaluate('sending.then(() => server.opened).then(({ localPort }) => localPort)')).toBe(port);
    await page.reload();
  }
});

test('a page can say goodbye as it leaves, and has sockets again after Back', async () => {
  const [peer, echo] = [await tcpServer(), await echoServer()];
  const { page, shell } = await opened({ files: { 'next.html': PAGE } });
  await page.evaluate((port) => {
    const socket = navigator.mozTCPSocket.open('127.0.0.1', port);
    addEventListener('pagehide', () => {
      socket.send('QUIT');
      socket.close();
    });
    return new Promise((resolve) => socket.addEventListener('open', () => resolve()));
  }, peer.port);
  const heard = readAll(await peer.next());
  await page.goto(`${shell.origin}/next.html`);
  expect(String(await heard)).toBe('QUIT');
  await page.goBack();
  expect(await page.evaluate(ping, { port: echo.port })).toBe('ping');
});

test('the globals come before the first script of any page, whose mode and text stay as they were', async () => {
  const script = `<script>seen = [typeof navigator.mozTCPSocket.open, document.scripts.length, 'é']</script>`;
  const cases = Object.values(ENCODINGS).flatMap((encode) =>
    OPENINGS.map((opening) => ({ opening, bytes: encode(opening.replace('|', '') + script) })),
  );
  const files = Object.fromEntries(cases.map(({ bytes }, index) => [`${index}.html`, bytes]));
  files['page.xhtml'] = `<?xml version="1.0"?><!DOCTYPE html [<!ENTITY a "b>">]>
    <html xmlns="http://www.w3.org/1999/xhtml" title="a>b"><head>${script}</head></html>`;
  const { page, shell } = await opened({ files });
  for (const [index, { opening }] of cases.entries()) {
    await page.goto(`${shell.origin}/${index}.html`);
    expect([opening, ...(await page.evaluate('[seen, document.compatMode, document.documentElement.lang]'))]).toEqual([
      opening,
      ['function', 1, 'é'],
      /doctype.*\|/i.test(opening) ? 'CSS1Compat' : 'BackCompat',
      opening.includes('lang') ? 'fr' : '',
    ]);
  }
  await page.goto(`${shell.origin}/page.xhtml`);
  expect(await page.evaluate('seen')).toEqual(['function', 1, 'é']);
});

test("the secret is out of the app's sight, yet serves its other pages, frames and tabs", async () => {
  const { port } = await echoServer();
  const { page, shell } = await opened({
    manifest: { launch_path: '/index.html?a#inbox' },
    page: `${PAGE}<script>name = location.href; location.replace('next.html')</script>`,
    files: { 'next.html': `${PAGE}<iframe src="frame.html"></iframe>`, 'frame.html': PAGE },
  });
  await page.waitForURL('**/next.html');
  expect(await page.evaluate('name')).toBe(`${shell.origin}/index.html?a#inbox`);
  for (const frame of page.frames()) expect(await frame.evaluate(ping, { port })).toBe('ping');
  await until(() => page.evaluate('sessionStorage.length + localStorage.length === 0'));
  expect(await page.context().cookies()).toEqual([]);
  const [tab] = await Promise.all([
    page.context().waitForEvent('page'),
    page.evaluate('open("frame.html", "", "noopener")'),
  ]);
  await tab.waitForLoadState();
  expect(await tab.evaluate(ping, { port })).toBe('ping');
});

test('a page opened without the secret is told so', async () => {
  const [browser, shell] = await Promise.all([launchBrowser(), served()]);
  const page = await visit(browser, { url: shell.origin });
  expect(await page.evaluate(ping, { port: (await echoServer()).port })).toBe('ERR_LINK_CLOSED');
  expect(await page.evaluate('portwarden.link.closed.then(String)')).toContain('open the whole URL');
});

test('the whole URL mends that in the same tab', async () => {
  const [browser, shell] = await Promise.all([launchBrowser(), served()]);
  const page = await visit(browser, { url: shell.url.split('#')[0] });
  await Promise.all([page.waitForEvent('load'), page.evaluate((url) => location.assign(url), shell.url)]);
  expect(await page.evaluate(ping, { port: (await echoServer()).port })).toBe('ping');
  expect(page.url()).not.toContain(shell.secret);
});

test('an app that clears its storage keeps its sockets on the next page', async () => {
  const { page } = await opened({
    manifest: { launch_path: '/100%.html' },
    files: { '100%.html': `${PAGE}<script>sessionStorage.clear(); location.replace('index.html')</script>` },
  });
  await page.waitForURL(/index\.html/);
  const { port } = await echoServer();
  expect(await page.evaluate(ping, { port })).toBe('ping');
  await page.evaluate(
    `new Promise((done) => (indexedDB.deleteDatabase('portwarden-secret').onsuccess = () => done()))`,
  );
  await page.reload();
  expect(await page.evaluate(ping, { port })).toBe('ping');
});

test('a page on another port of the same name learns nothing, and gets no link even with the secret', async () => {
  const { page, shell } = await opened();
  let request = '';
  const other = await tcpServer((socket) =>
    socket.once('data', (data) => {
      request += data;
      socket.end(`HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n${PAGE}`);
    }),
  );
  const url = `http://${shell.host.split(':')[0]}:${other.port}/`;
  await page.evaluate((to) => location.assign(to), url);
  await page.waitForURL(url);
  expect(request).toMatch(/^GET \/ /);
  expect(request).not.toMatch(new RegExp(`${shell.secret}|referer|cookie`, 'i'));
  const tried = page.evaluate(
    async ({ host, secret }) => {
      const socket = new WebSocket(`ws://${host}/.portwarden/link`, ['portwarden', secret]);
      const link = await new Promise((resolve) => {
        socket.onopen = socket.onerror = ({ type }) => resolve(type);
      });
      const file = await fetch(`http://${host}/index.html`).catch((error) => error.name);
      return [link, file, sessionStorage.length, await indexedDB.databases()];
    },
    { host: shell.host, secret: shell.secret },
  );
  expect(await tried).toEqual(['error', 'TypeError', 0, []]);
});

test("the CSP stops the page's own ways to the network", async () => {
  const heard = [];
  const peer = await tcpServer((socket) => socket.on('data', (data) => heard.push(String(data))));
  const { page } = await opened({
    files: { 'worker.js': 'onmessage = ({ data }) => fetch(data).catch(() => postMessage(0))', 'sw.js': '' },
  });
  const outcome = await page.evaluate(async (url) => {
    const add = (tag, fields) => document.body.appendChild(Object.assign(document.createElement(tag), fields));
    const ways = [
      () => fetch(url, { mode: 'no-cors' }).catch(() => {}),
      () => new WebSocket(url.replace('http', 'ws')),
      () => new EventSource(url),
      () => navigator.sendBeacon(url),
      () => add('img', { src: url }),
      () => add('script', { src: url }),
      () => add('link', { rel: 'stylesheet', href: url }),
      () => add('iframe', { src: url }),
      () => add('form', { action: url, method: 'post' }).submit(),
    ];
    const blocked = [];
    for (const way of ways) {
      const reported = new Promise((resolve) => addEventListener('securitypolicyviolation', resolve, { once: true }));
      way();
      blocked.push((await reported).effectiveDirective);
    }
    const worker = new Worker('worker.js');
    worker.postMessage(url);
    await new Promise((resolve) => worker.addEventListener('message', resolve));
    return [blocked.join(' '), await navigator.serviceWorker.register('sw.js').catch((error) => error.message)];
  }, `http://127.0.0.1:${peer.port}/`);
  expect(outcome).toEqual([
    `${'connect-src '.repeat(4)}img-src script-src-elem style-src-elem frame-src form-action`,
    expect.stringContaining('403'),
  ]);
  // Chromium connects ahead of a navigation that the policy then stops, so this counts bytes and not connections.
  expect(heard).toEqual([]);
});

test('an app in the old style runs unchanged, and reads its own files as they are', async () => {
  const { page } = await opened({
    page: `${PAGE}<meta http-equiv="Content-Security-Policy" content="connect-src 'self'">
      <link rel="stylesheet" href="/css/app.css"><style>body { margin: 3px }</style>
      <script src="/js/app.js"></script><body onload="loaded = eval('1 + 1')">`,
    files: {
      'css/app.css': 'body { padding: 7px }',
      'js/app.js': `var EventTarget = {}, WebSocket = null, origin = 'mine'; localStorage.clear();
        var request = new XMLHttpRequest(); request.open('GET', '/part.html', false); request.send();`,
      'part.html': '<p>template</p>',
    },
  });
  const state =
    '[loaded, request.responseText, ...["margin", "padding"].map((k) => getComputedStyle(document.body)[k])]';
  expect(await page.evaluate(state)).toEqual([2, '<p>template</p>', '3px', '7px']);
  expect(await page.evaluate(ping, { port: (await echoServer()).port })).toBe('ping');
  expect(page.problems).toEqual([]);
});
