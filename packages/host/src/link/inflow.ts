/**
 * What comes from one child, read at a pace that leaves other links their turn.
 *
 * Every frame is charged for. When a turn's work is used up, the rest waits in the inbox and the transport is paused.
 * A port cannot be paused, so the inbox has a bound.
 */
import {
  ByteQueue,
  type FrameHandler,
  FrameKind,
  type FrameLimits,
  FrameReader,
  ProtocolError,
} from '../../../protocol/src/index.js';
import type { Transport } from '../../../transport/src/index.js';
import type { Clock, Timer } from '../clock.js';

/** In units of about a microsecond of the host's time. */
export const TURN_WORK = 2000;
/**
 * For a link that a whole turn has not brought up to date, until it is. Beside a flood of one-byte writes, another app
 * keeps about half its rate with this, and a seventh without.
 */
const SHORT_TURN_WORK = 200;
/** Room for control messages and headers, on top of the data that credit allows. */
const INBOX_SLACK_BYTES = 16 * 1024 * 1024;
const STEP_BYTES = 256 * 1024;
/** A frame that took longer than this is paid for with a rest. An ordinary key and certificate take less. */
const SLOW_FRAME_MS = 10;
/** The rest is this many times as long as the frame, so one child's slow frames get a quarter of the host at most. */
const REST_FACTOR = 3;

export interface InflowEvents {
  /** Reading threw. */
  failed(error: unknown): void;
  /** The transport has closed, and all that came before has been read. */
  exhausted(): void;
}

export class Inflow {
  private readonly reader: FrameReader;
  private readonly inbox = new ByteQueue();
  private work = 0;
  private allowance = TURN_WORK;
  private resting = false;
  private booked = false;
  private penalty: Timer | undefined;
  private held = false;
  private paused = false;
  private state: 'open' | 'draining' | 'stopped' = 'open';

  constructor(
    private readonly transport: Transport,
    private readonly clock: Clock,
    private readonly limits: FrameLimits & { bufferedBytes: number },
    handler: FrameHandler,
    private readonly events: InflowEvents,
  ) {
    this.reader = new FrameReader(handler, limits);
  }

  receive(bytes: Uint8Array): void {
    if (this.state !== 'open') return;
    const used = this.blocked || this.inbox.length > 0 ? 0 : this.read(bytes);
    if (used === bytes.length || this.state !== 'open') return;
    if (this.inbox.length > this.limits.bufferedBytes + INBOX_SLACK_BYTES) {
      this.events.failed(new ProtocolError('overload', 'the child sends faster than the host will queue'));
      return;
    }
    this.inbox.push(bytes.subarray(used));
    this.setPaused(true);
  }

  charge(work: number): void {
    if (this.spend(work)) this.endTurn();
  }

  /**
   * A `starttls` must be read in the same turn as the reply before it, or the peer's hello could come between. So data
   * that a control frame may follow ends the turn only when the work is far over.
   */
  chargeData(work: number): void {
    if (!this.spend(work)) return;
    const { nextKind = FrameKind.control } = this.reader;
    if (nextKind !== FrameKind.control || this.work >= 2 * TURN_WORK) this.endTurn();
  }

  get bodyLength(): number {
    return this.reader.bodyLength;
  }

  /** For a frame whose cost cannot be told beforehand. */
  chargeTime(ms: number): void {
    if (ms <= SLOW_FRAME_MS || this.state === 'stopped') return;
    this.reader.interrupt();
    this.penalty = this.clock.after((ms - SLOW_FRAME_MS) * REST_FACTOR, () => {
      this.penalty = undefined;
      this.rest();
    });
  }

  /** Stops reading frames until released. */
  hold(held: boolean): void {
    if (held === this.held) return;
    this.held = held;
    if (held) this.reader.interrupt();
    else this.rest();
  }

  /** The transport has closed. */
  drain(): void {
    if (this.state !== 'open') return;
    this.state = 'draining';
    this.held = false;
    if (this.inbox.length === 0) this.events.exhausted();
    else this.rest();
  }

  stop(): void {
    this.state = 'stopped';
    this.penalty?.cancel();
    this.reader.interrupt();
    this.inbox.clear();
  }

  private get blocked(): boolean {
    return this.resting || this.held || this.penalty !== undefined || this.state === 'stopped';
  }

  private read(bytes: Uint8Array): number {
    try {
      return this.reader.read(bytes);
    } catch (error) {
      this.events.failed(error);
      return bytes.length;
    }
  }

  /** Returns whether the turn is used up. Half way, a new one is booked, so that light turns never add up to a rest. */
  private spend(work: number): boolean {
    this.work += work;
    if (this.work * 2 >= this.allowance) this.bookTurn();
    return this.work >= this.allowance;
  }

  private endTurn(): void {
    this.reader.interrupt();
    this.rest();
  }

  private rest(): void {
    this.resting = true;
    this.bookTurn();
  }

  private bookTurn(): void {
    if (this.booked) return;
    this.booked = true;
    this.clock.soon(this.wake);
  }

  private readonly wake = (): void => {
    this.booked = false;
    this.resting = false;
    this.work = 0;
    while (this.inbox.length > 0 && !this.blocked) {
      const used = this.read(this.inbox.peek(STEP_BYTES)[0]);
      if (this.state !== 'stopped') this.inbox.consume(used);
    }
    this.allowance = this.inbox.length > 0 ? SHORT_TURN_WORK : TURN_WORK;
    if (this.inbox.length > 0) return;
    if (this.state === 'draining') this.events.exhausted();
    else if (this.state === 'open') this.setPaused(false);
  };

  private setPaused(paused: boolean): void {
    if (paused !== this.paused) this.transport.setPaused?.(paused);
    this.paused = paused;
  }
}
