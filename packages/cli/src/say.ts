import { printable } from '../../protocol/src/index.js';

/** Portwarden's own words go to stderr, one line each. Whatever they quote from an app stays text. */
export function say(text: string): void {
  process.stderr.write(`portwarden: ${printable(text)}\n`);
}
