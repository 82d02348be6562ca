// Real Chromium, for the `*.browser.test.ts` files.
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { onCleanup } from './cleanup.js';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome-stable', 'google-chrome'];
const QUIET = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--disable-quic',
  '--no-first-run',
];

export function browserPath() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const candidates = NAMES.flatMap((name) => folders.map((folder) => join(folder, name)));
  const path = process.env.PORTWARDEN_BROWSER || candidates.find((file) => existsSync(file));
  if (!path) throw new Error('these tests need Chromium: put it on PATH, or name it in PORTWARDEN_BROWSER');
  return path;
}

/** A headless playwright-core Browser that lasts for the test. */
export async function launchBrowser({ args = [] } = {}) {
  const browser = await chromium.launch({
    executablePath: browserPath(),
    args: [...QUIET, ...args],
    // Chromium's sandbox refuses to start as root.
    chromiumSandbox: process.getuid?.() !== 0,
  });
  onCleanup(() => browser.close());
  return browser;
}
