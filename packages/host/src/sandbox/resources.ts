/** What a launch takes from the machine. When that runs short, the launch fails and the host goes on. */
import { closeSync, mkdtempSync, openSync, realpathSync, rmSync } from 'node:fs';
import { devNull, tmpdir } from 'node:os';
import { join } from 'node:path';
import { ConfigError, fileCause } from '../errors.js';

/** Both ends of five pipes, of the one that reports a failed `exec`, and of the watchdog's two. */
const SPAWN_DESCRIPTORS = 16;
const RETRY_MS = 5000;

/** Throws unless there are enough to spawn with. A `spawn` that runs out half-way never closes the pipes that it made. */
export function checkDescriptors(): void {
  const held: number[] = [];
  try {
    while (held.length < SPAWN_DESCRIPTORS) held.push(openSync(devNull, 'r'));
  } finally {
    for (const fd of held) closeSync(fd);
  }
}

export function makeWorkFolder(): string {
  try {
    return realpathSync(mkdtempSync(join(tmpdir(), 'portwarden-')));
  } catch (error) {
    throw new ConfigError(`cannot make a temporary folder in ${tmpdir()}: ${fileCause(error)}`);
  }
}

/** Never throws. Listing a folder takes a descriptor, so it may have to try again later. */
export function removeWorkFolder(folder: string, triesLeft = 12): void {
  try {
    rmSync(folder, { recursive: true, force: true });
  } catch {
    if (triesLeft > 0) setTimeout(removeWorkFolder, RETRY_MS, folder, triesLeft - 1).unref();
  }
}
