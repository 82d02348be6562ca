import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { launchBrowser } from '../../testing/browser.js';
import { MIB, noise, sha } from '../../testing/bytes.js';
import { tcpServer } from '../../testing/peers.js';
import { until } from '../../testing/wait.js';
import { AWKWARD_NAMES, namesIn, startDrive } from './drive.js';

const file = (name, content = name) => ({ name, mimeType: 'application/octet-stream', buffer: Buffer.from(content) });
const shown = (page) => page.locator('tbody tr:visible bdi').allTextContents();

async function visit(files, options = {}) {
  const [drive, browser] = await Promise.all([startDrive(files), launchBrowser()]);
  const page = await browser.newPage(options);
  const complaints = [];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  await page.goto(drive.url);
  return { drive, page, complaints };
}

async function throttle(page, uploadThroughput) {
  const session = await page.context().newCDPSession(page);
  await session.send('Network.enable');
  await session.send('Network.emulateNetworkConditions', {
    offline: false,
    latency: 0,
    downloadThroughput: -1,
    uploadThroughput,
  });
}

test('dropped files are uploaded and listed, with their names intact', async () => {
  const { drive, page, complaints } = await visit();
  const names = [...AWKWARD_NAMES, 'literal %22.txt', 'ends in \\'];
  const dataTransfer = await page.evaluateHandle((all) => {
    const transfer = new DataTransfer();
    for (const name of all) transfer.items.add(new File([name], name));
    return transfer;
  }, names);
  const overlay = () => page.evaluate(() => getComputedStyle(document.body, '::after').content);
  await page.dispatchEvent('h1', 'dragenter', { dataTransfer });
  expect(await overlay()).toBe('"Drop to upload"');
  await page.dispatchEvent('h1', 'drop', { dataTransfer });
  expect(await overlay()).toBe('none');
  await until(async () => expect((await shown(page)).sort()).toEqual(names.toSorted()));
  expect(namesIn(drive.folder)).toEqual(names.toSorted());
  for (const name of names) expect(String(drive.read(name))).toBe(name);
  expect(await page.locator('img').count()).toBe(0);
  expect(complaints).toEqual([]);
});

test('the bar shows progress, and a cancelled upload leaves nothing and lets the next go', async () => {
  const { drive, page } = await visit();
  await throttle(page, 100_000);
  await page.setInputFiles('#files', [file('slow.bin', noise(16 * MIB)), file('never.txt'), file('next.txt')]);
  const bar = page.getByRole('progressbar', { name: 'slow.bin' });
  await until(
    async () => (await bar.evaluate(({ value }) => value > 0 && value < 1)) && namesIn(drive.folder).length > 0,
  );
  await page.getByRole('button', { name: 'Cancel never.txt' }).click();
  await page.getByRole('button', { name: 'Cancel slow.bin' }).click();
  await until(async () => expect([await shown(page), namesIn(drive.folder)]).toEqual([['next.txt'], ['next.txt']]));
});

test('the page says when a name was taken, when an upload is refused, and when the drive has gone', async () => {
  const { drive, page } = await visit({ 'a.txt': 'first' });
  await page.setInputFiles('#files', [file('a.txt'), file('.webdrive-x', noise(4 * MIB))]);
  await page.locator('.renamed', { hasText: 'Saved as a (2).txt' }).waitFor();
  await page.locator('.failed', { hasText: 'cannot be named' }).waitFor();
  drive.host.child.kill('SIGTERM');
  await drive.host.done;
  await page.setInputFiles('#files', file('late.txt'));
  await page.locator('.failed', { hasText: 'connection was lost' }).waitFor();
});

test('without JavaScript, the form uploads into a folder and the link downloads', async () => {
  const { drive, page } = await visit({ 'sub/a.bin': 'first' }, { javaScriptEnabled: false });
  const bytes = noise(2 * MIB);
  await page.getByRole('link', { name: 'sub' }).click();
  await page.setInputFiles('#files', [file('a.bin', bytes), file('"é" <b>.txt')]);
  await page.getByRole('button', { name: 'Upload' }).click();
  await page.getByText('Saved as a (2).bin').waitFor();
  expect(await shown(page)).toEqual(['"é" <b>.txt', 'a (2).bin', 'a.bin']);
  const [download] = await Promise.all([page.waitForEvent('download'), page.getByLabel('Download a (2).bin').click()]);
  expect([download.suggestedFilename(), sha(readFileSync(await download.path()))]).toEqual(['a (2).bin', sha(bytes)]);
  await page.goto(`${drive.url}gone`);
  expect(await page.locator('h2').textContent()).toBe('404 Not Found');
});

test('an uploaded page or drawing runs no script, and does not have the origin of the drive', async () => {
  const script = '<script>document.documentElement.setAttribute("ran", "yes")</script>';
  const { drive, page } = await visit({
    'a.html': `<p>shown</p>${script}<script src="a.js"></script>`,
    'a.svg': `<svg xmlns="http://www.w3.org/2000/svg">${script}</svg>`,
    'a.xhtml': `<html xmlns="http://www.w3.org/1999/xhtml">${script}</html>`,
    'a.js': 'document.documentElement.setAttribute("ran", "yes")',
  });
  await expect(page.addScriptTag({ url: '/a.js' })).rejects.toThrow();
  for (const name of ['a.svg', 'a.xhtml', 'a.html']) {
    await page.goto(drive.url + name);
    expect(await page.evaluate(() => [document.documentElement.getAttribute('ran'), origin])).toEqual([null, 'null']);
  }
  expect(await page.textContent('p')).toBe('shown');
});

test("another site's page cannot upload by fetch or by form", async () => {
  const { drive, page } = await visit();
  const form = `<form method=post enctype=multipart/form-data action=${drive.url}><input type=file name=file><button>`;
  const other = await tcpServer(async (socket) => {
    await once(socket, 'data').catch(() => {});
    socket.end(`HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nConnection: close\r\n\r\n${form}`);
  });
  // One differs from the drive by its name, and the other only by its port.
  for (const host of ['localhost', '127.0.0.1']) {
    await page.goto(`http://${host}:${other.port}/`);
    await page.setInputFiles('input', file('planted'));
    await page.evaluate(async () => {
      const [element] = document.forms;
      await fetch(element.action, { method: 'POST', mode: 'no-cors', body: new FormData(element) }).catch(() => {});
    });
    await page.click('button');
    await page.getByText("Another site's page cannot upload").waitFor();
  }
  expect(namesIn(drive.folder)).toEqual([]);
});

test('the keyboard filters, moves, opens and chooses files', async () => {
  const { drive, page } = await visit({ 'Café 1.txt': 'one', 'cafe 2.txt': 'two', 'tea.txt': '' });
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press('/', ...'cafe');
  expect(await shown(page)).toEqual(['Café 1.txt', 'cafe 2.txt']);
  const [chooser] = await Promise.all([
    page.waitForEvent('filechooser'),
    page.title().then(() => press('Tab', 'Space')),
  ]);
  await chooser.setFiles(file('cafe 3.txt'));
  await until(async () => expect(await shown(page)).toEqual(['Café 1.txt', 'cafe 2.txt', 'cafe 3.txt']));
  await press('/', 'ArrowDown', 'ArrowDown', 'ArrowDown', 'ArrowUp', 'Enter');
  await page.waitForURL(`${drive.url}cafe%202.txt`);
  expect(await page.textContent('body')).toBe('two');
});

test('long names fit a phone, and the colours follow the system', async () => {
  const long = 'W'.repeat(200);
  const { drive, page } = await visit({ [`${long}/${long}`]: 'x' }, { viewport: { width: 320, height: 640 } });
  await page.goto(`${drive.url}${long}/`);
  await page.setInputFiles('#files', file(long));
  await page.locator('.renamed').waitFor();
  const edges = await page
    .locator('h1, bdi, td, button')
    .evaluateAll((all) => all.map((one) => one.getBoundingClientRect().right));
  expect(Math.max(...edges)).toBeLessThanOrEqual(320);
  const red = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.documentElement).backgroundColor)));
  expect(await red()).toBeGreaterThan(200);
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await red()).toBeLessThan(50);
});
