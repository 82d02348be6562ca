/**
 * Asks the user on the terminal, one question at a time.
 *
 * The app never holds the terminal while this is in use. Its input and output pass through here and wait during a
 * question, so it can neither read the answer nor draw over the question.
 */
import type { Readable, Writable } from 'node:stream';
import { formatPlace } from '../../host/src/errors.js';
import type { Answer, Prompt, Question } from '../../host/src/index.js';
import { VERBS } from '../../host/src/permissions/explain.js';
import { printable } from '../../protocol/src/index.js';
import type { Flags } from './arguments.js';
import { say } from './say.js';

const ANSWERS = new Map<string, Answer>([
  ...['o', 'once', 'y', 'yes'].map((word) => [word, 'once'] as const),
  ...['r', 'run'].map((word) => [word, 'session'] as const),
  ...['', 'n', 'no'].map((word) => [word, 'deny'] as const),
]);
const CHOICES = 'allow [o]nce, for this [r]un, or [N]o? ';
/** Cancels a half-written escape sequence, and undoes hidden text and other character sets, which the app may have left. */
const RESET = '\x18\x0f\x1b(B\x1b[0m';

export class Terminal {
  private queue: Promise<unknown> = Promise.resolve();
  /** The answers that hold for the rest of the run, whichever link asks. */
  private readonly lasting = new Map<string, Answer>();
  private onLine: ((line: string) => void) | undefined;
  private appInput: Writable | undefined;
  private outputs: [from: Readable, to: Writable][] = [];
  private ended = false;

  /** Undefined where nobody can be asked. */
  static open(flags: Flags): Terminal | undefined {
    return !flags['no-prompt'] && process.stdin.isTTY && process.stderr.isTTY ? new Terminal() : undefined;
  }

  readonly prompt: Prompt = (question, { signal }) => {
    const answer = this.queue.then(() => this.ask(question, signal));
    this.queue = answer;
    return answer;
  };

  private constructor() {
    // A terminal in its ordinary mode delivers whole lines.
    process.stdin.on('data', (line) => (this.onLine ? this.onLine(String(line)) : this.appInput?.write(line)));
    for (const event of ['end', 'error']) {
      process.stdin.on(event, () => {
        this.ended = true;
        this.onLine?.('');
        this.appInput?.end();
      });
    }
  }

  /** Resolves when the app's output has ended. */
  async relay({
    stdin,
    stdout,
    stderr,
  }: {
    stdin: Writable | null;
    stdout: Readable | null;
    stderr: Readable | null;
  }): Promise<void> {
    this.appInput = stdin ?? undefined;
    if (stdout) this.outputs.push([stdout, process.stdout]);
    if (stderr) this.outputs.push([stderr, process.stderr]);
    if (!this.onLine) this.connectOutputs();
    await Promise.all(this.outputs.map(([from]) => new Promise((resolve) => from.once('close', resolve))));
  }

  private connectOutputs(): void {
    for (const [from, to] of this.outputs) from.pipe(to, { end: false });
  }

  private async ask(
    { app, operation, host, port, address, rule, description }: Question,
    signal: AbortSignal,
  ): Promise<Answer> {
    // A reconnecting app would otherwise ask again for ever, and each waiting page of an app once more.
    const key = `${operation} ${rule}`;
    const known = this.lasting.get(key);
    if (known) return known;
    if (this.ended || signal.aborted) return 'deny';
    for (const [from, to] of this.outputs) from.unpipe(to);
    process.stderr.write(`${RESET}\n`);
    if (description) say(`the app gives as its reason: ${JSON.stringify(description)}`);
    const place = printable(formatPlace(host, port) + (address ? `, which is at ${address} on a local network` : ''));
    say(`${JSON.stringify(app.name)} wants to ${VERBS[operation]} ${place}`);
    process.stderr.write(CHOICES);
    const answer = await new Promise<Answer>((resolve) => {
      signal.addEventListener('abort', () => resolve('deny'));
      this.onLine = (line) => {
        const given = ANSWERS.get(line.trim().toLowerCase());
        if (given) resolve(given);
        else process.stderr.write(CHOICES);
      };
    });
    if (signal.aborted) process.stderr.write('\n');
    else if (answer !== 'once') this.lasting.set(key, answer);
    this.onLine = undefined;
    this.connectOutputs();
    return answer;
  }
}
