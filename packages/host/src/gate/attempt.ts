import { Failure } from '../errors.js';
import type { LentGrant, Target } from '../permissions/grants.js';

/** One operation on its way through the gate and the dial. */
export class Attempt {
  /** What the user allowed for this attempt alone. */
  readonly once: LentGrant[] = [];
  /** What it was last cleared to try. */
  confirmed: readonly Target[] = [];
  cancelled = false;
  /** Stops the step that is running now. Each step sets it. */
  onCancel: (() => void) | undefined;

  /** `timeLeftMs` is what remains of the connect deadline. */
  constructor(
    readonly socket: number,
    public timeLeftMs: number,
  ) {}

  cancel(): void {
    if (this.cancelled) return;
    this.cancelled = true;
    this.onCancel?.();
  }

  /** Call after every `await`. */
  throwIfCancelled(): void {
    if (this.cancelled) throw new Failure('ECANCELED');
  }
}
