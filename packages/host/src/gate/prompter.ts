/** Asks the user about what no rule decides. Only a clear yes allows anything. */
import type { Operation } from '../../../protocol/src/index.js';
import type { Clock } from '../clock.js';
import type { AppIdentity } from '../events.js';
import type { Limits } from '../limits.js';

export interface Question {
  readonly app: AppIdentity;
  readonly operation: Operation;
  /** The name or address asked for. `*` is all interfaces. */
  readonly host: string;
  readonly port?: number;
  /** Set where `host` is a name that is allowed, but resolves to this address that is not public. */
  readonly address?: string;
  /** What `session` would grant. */
  readonly rule: string;
  /** The reason that the manifest gives. It is the app's text: show it as text. */
  readonly description?: string;
}

/** `session` lasts as long as the app's link. */
export type Answer = 'once' | 'session' | 'deny';

/** `signal` aborts when the question has lapsed, so that its dialog can be taken down. */
export type Prompt = (question: Question, options: { readonly signal: AbortSignal }) => PromiseLike<Answer> | Answer;

/** A yes, or the words for why not. */
export type Outcome = 'once' | 'session' | { readonly refused: string };

export class Prompter {
  private readonly open = new Map<string, { outcome: Promise<Outcome>; lapse(why: string): void }>();

  constructor(
    private readonly prompt: Prompt,
    private readonly limits: Limits,
    private readonly clock: Clock,
  ) {}

  /** Those who ask the same thing at the same time share one question. */
  ask(question: Question): Promise<Outcome> {
    const key = `${question.operation} ${question.host} ${question.rule}`;
    const known = this.open.get(key);
    if (known) return known.outcome;
    if (this.open.size >= this.limits.prompts) return Promise.resolve({ refused: 'too many questions are open' });

    const controller = new AbortController();
    let settle: (outcome: Outcome) => void = () => {};
    const lapse = (refused: string): void => {
      settle({ refused });
      controller.abort();
    };
    const timer = this.clock.after(this.limits.promptTimeoutMs, () => lapse('the user did not answer'));
    const outcome = new Promise<Outcome>((resolve) => {
      settle = resolve;
    }).finally(() => {
      timer.cancel();
      this.open.delete(key);
    });
    this.open.set(key, { outcome, lapse });
    Promise.resolve()
      .then(() => this.prompt(question, { signal: controller.signal }))
      .then(
        (answer) => settle(answer === 'once' || answer === 'session' ? answer : { refused: 'the user said no' }),
        () => settle({ refused: 'the prompt failed' }),
      );
    return outcome;
  }

  close(): void {
    for (const { lapse } of this.open.values()) lapse('the app has gone');
  }
}
