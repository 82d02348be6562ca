// A shell with one app. The page is sandboxed, and its sockets live in a utility process.
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { app, BrowserWindow, dialog, ipcMain, net, protocol, utilityProcess } = require('electron');
const { pageScriptPath, preloadPath, servePages, startBrokerProcess } = require('portwarden/electron');
const { readManifest } = require('portwarden/host');

const ORIGIN = 'app://echo';
/** All that the page can load. With a table, no URL can name another file. */
const FILES = new Map([
  [`${ORIGIN}/`, join(__dirname, 'app', 'index.html')],
  [`${ORIGIN}/app.js`, join(__dirname, 'app', 'app.js')],
  [`${ORIGIN}/portwarden.js`, pageScriptPath()],
]);
/** Keeps the page's own `fetch` and WebSocket from going round the broker. */
const CSP = "default-src 'self'; connect-src 'none'; form-action 'none'";

/** @param {Request} request */
async function serveFile(request) {
  const file = FILES.get(request.url);
  if (!file) return new Response('Not found', { status: 404 });
  const { body } = await net.fetch(pathToFileURL(file).href);
  const type = file.endsWith('.html') ? 'text/html' : 'text/javascript';
  return new Response(body, { headers: { 'Content-Type': `${type}; charset=utf-8`, 'Content-Security-Policy': CSP } });
}

/** @type {import('portwarden/host').Prompt} */
async function prompt(question, { signal }) {
  const { response } = await dialog.showMessageBox({
    type: 'question',
    message: `Allow ${question.app.name}: ${question.operation} ${question.rule}?`,
    detail: question.description && `The app says: ${question.description}`,
    buttons: ['Once', 'Until the page closes', 'No'],
    defaultId: 2,
    cancelId: 2,
    signal,
  });
  return response === 0 ? 'once' : response === 1 ? 'session' : 'deny';
}

async function start() {
  protocol.handle('app', serveFile);
  const broker = await startBrokerProcess(utilityProcess, { prompt });
  broker.on('decision', (event) => {
    console.log(`${event.allowed ? 'allowed' : 'denied'}: ${event.operation} ${JSON.stringify(event.host)}`);
  });
  broker.closed.then((error) => {
    if (error) console.error(error.message);
    app.quit();
  });
  // Closing the broker first lets connections deliver their last bytes.
  app.on('window-all-closed', () => broker.close());

  const manifest = readManifest(join(__dirname, 'app', 'manifest.webapp'));
  servePages(
    ipcMain,
    broker,
    { [ORIGIN]: { manifest } },
    { onRefuse: ({ reason, error }) => console.error(error ?? reason) },
  );

  const window = new BrowserWindow({ webPreferences: { preload: preloadPath(), sandbox: true } });
  window.webContents.on('will-navigate', (event) => {
    if (!FILES.has(event.url)) event.preventDefault();
  });
  window.webContents.setWindowOpenHandler(() => ({ action: 'deny' }));
  await window.loadURL(`${ORIGIN}/`);
}

// Only a standard scheme gives its pages an origin.
protocol.registerSchemesAsPrivileged([{ scheme: 'app', privileges: { standard: true, secure: true } }]);
app
  .whenReady()
  .then(start)
  .catch((error) => {
    console.error(error);
    app.exit(1);
  });
