/** What the actors of one link share: its budgets, its batch, and the reports of credit that are waiting to go. */
import type { ActorTable, FrameWriter, WindowPool } from '../../../protocol/src/index.js';
import type { ParentActor } from '../actors/actor.js';
import type { Clock, Timer } from '../clock.js';
import type { Connection, Driver } from '../driver/driver.js';
import type { AppIdentity, AppStats, Recorder } from '../events.js';
import { DestinationCache } from '../gate/destination-cache.js';
import type { Gate } from '../gate/gate.js';
import { type Limits, windowPoolFor } from '../limits.js';
import type { Lingerer, Lingerers } from './linger.js';
import { type Outflow, Pressure } from './outflow.js';
import { TlsBudget, type TlsLease } from './tls-budget.js';

/** What a broker gives each link. */
export interface Services {
  readonly app: AppIdentity;
  readonly limits: Limits;
  readonly clock: Clock;
  readonly driver: Driver;
  readonly gate: Gate;
  readonly lingerers: Lingerers;
  readonly record: Recorder;
}

export interface Reporter {
  /** Sends a credit frame, if there is anything to report. */
  report(): void;
}

/**
 * How long a report that nobody waits for may wait for a reply to travel with. Sent at once, it would wake the child
 * a second time in every round trip.
 */
const LAZY_REPORT_MS = 4;

export class Scope {
  readonly writer: FrameWriter;
  readonly pool: WindowPool;
  readonly destinations: DestinationCache;
  readonly tlsBudget = new TlsBudget();
  /** From the child's `hello`. */
  childWindow = 0;
  /** Accepted connections that have not been announced. They have a quota of their own, of the same size. */
  unannounced = 0;
  /** Datagrams that wait in the host. Each socket may overdraw its window by one, so the sum needs a bound too. */
  datagramBytes = 0;
  readonly totals = { bytesSent: 0, bytesReceived: 0, dropped: 0 };

  private slots = 0;
  private reporters: Reporter[] = [];
  private reportTimer: Timer | undefined;
  private readonly waiting = new Set<ParentActor>();
  private waking = false;
  private readonly lingering = new Set<Lingerer>();

  /** `fail` ends the link over an exception that no socket can be blamed for. */
  constructor(
    readonly services: Services,
    readonly actors: ActorTable<ParentActor>,
    readonly outflow: Outflow,
    readonly fail: (error: unknown) => void,
  ) {
    this.writer = outflow.writer;
    this.pool = windowPoolFor(services.limits);
    this.destinations = new DestinationCache(services.gate.judge.grants, services.clock);
  }

  get hasSlot(): boolean {
    return this.slots < this.services.limits.sockets;
  }

  takeSlot(): void {
    this.slots++;
  }

  freeSlot(): void {
    if (this.slots-- === this.services.limits.sockets) this.wakeWaiting();
  }

  /** Calls `actor.updateFlow` when the pressure has fallen, or a slot has come free. */
  wait(actor: ParentActor): void {
    this.waiting.add(actor);
  }

  forget(actor: ParentActor): void {
    if (this.waiting.size > 0) this.waiting.delete(actor);
  }

  wakeWaiting(): void {
    if (this.waking || this.waiting.size === 0) return;
    this.waking = true;
    this.services.clock.soon(() => {
      this.waking = false;
      // An actor that has to wait again goes to the back, so they take turns.
      for (const actor of [...this.waiting]) {
        if (this.outflow.pressure >= Pressure.full) return;
        if (this.waiting.delete(actor)) actor.updateFlow();
      }
    });
  }

  /** Has `reporter` report before the next payload goes to the child, or shortly. */
  reportLater(reporter: Reporter): void {
    this.reporters.push(reporter);
    this.reportTimer ??= this.services.clock.after(LAZY_REPORT_MS, () => {
      this.reportTimer = undefined;
      this.sendReports();
    });
  }

  /** Call before writing payload, so that `bufferedAmount` is fresh when a reply reaches the app. */
  sendReports(): void {
    const { reporters } = this;
    if (reporters.length === 0) return;
    this.reporters = [];
    for (const reporter of reporters) reporter.report();
  }

  linger(connection: Connection, lease: TlsLease | undefined, discard: number): void {
    this.services.lingerers.adopt(connection, this.lingering, lease, discard);
  }

  stats(): Pick<AppStats, 'quotaUsed' | 'lingering' | 'bytesSent' | 'bytesReceived' | 'dropped'> {
    return { quotaUsed: this.slots, lingering: this.lingering.size, ...this.totals };
  }

  close(): void {
    this.reportTimer?.cancel();
    this.reporters = [];
  }
}
