/**
 * Writes to a Node socket without keeping the caller's bytes, so that the caller can reuse its buffer at once.
 *
 * What the kernel takes at once goes straight to the descriptor. The rest is copied to a queue, and goes
 * through the socket as it becomes writable. While the queue holds anything, new bytes go behind it.
 */
import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { ByteQueue } from '../../../protocol/src/index.js';

/** One queued write at a time, of at most this much, so that progress is reported in steps. */
const STEP_BYTES = 256 * 1024;
const NOTHING = new Uint8Array(0);

export interface WriterEvents {
  /** The kernel took queued bytes. Bytes that it takes during `write` are that method's result instead. */
  written(count: number): void;
  error(error: unknown): void;
}

/** Node does not document `_handle`. Where it or its descriptor is missing, as on Windows, all writes are queued. */
function handleOf(socket: Socket): { fd?: number; writeQueueSize?: number } {
  return Reflect.get(socket, '_handle') ?? {};
}

const wouldBlock = (error: unknown): boolean => Object(error).code === 'EAGAIN';

export class SocketWriter {
  private readonly fd: number;
  private queue: ByteQueue | undefined;
  private inFlight = 0;
  private whenEmpty: (() => void) | undefined;
  private failed = false;

  /** `socket` must be connected. A TLS socket shares its descriptor with the plain one, and must not use it. */
  constructor(
    private readonly socket: Socket,
    private readonly events: WriterEvents,
  ) {
    this.fd = 'encrypted' in socket ? -1 : (handleOf(socket).fd ?? -1);
  }

  get queued(): number {
    return this.queue?.length ?? 0;
  }

  /** Returns how many of the bytes the kernel took at once. */
  write(bytes: Uint8Array): number {
    // The descriptor closes only through `destroy`, so this also stops a write to a number that was reused.
    if (this.failed || this.socket.destroyed) return 0;
    let taken = 0;
    if (this.fd >= 0 && this.queued === 0) {
      try {
        taken = writeSync(this.fd, bytes, 0, bytes.length);
      } catch (error) {
        if (!wouldBlock(error)) {
          this.failed = true;
          process.nextTick(() => this.events.error(error));
          return 0;
        }
      }
    }
    if (taken < bytes.length) {
      this.queue ??= new ByteQueue();
      this.queue.push(bytes.subarray(taken));
      if (this.inFlight === 0) this.step(this.queue);
    }
    return taken;
  }

  /** Calls `then` once nothing is queued, which may be now. It replaces any earlier callback. */
  flushed(then: () => void): void {
    if (this.queued > 0) this.whenEmpty = then;
    else if (!this.failed) then();
  }

  /** An empty write sends nothing, but fails with the error that the socket has pending. */
  wasReset(): boolean {
    try {
      if (this.fd >= 0 && !this.socket.destroyed) writeSync(this.fd, NOTHING);
      return false;
    } catch (error) {
      return Object(error).code === 'ECONNRESET';
    }
  }

  /** For a process that is exiting: blocks until the kernel has the queue, for at most `limitMs`. */
  flushSync(limitMs: number): void {
    const { queue } = this;
    if (!queue || this.fd < 0 || this.socket.destroyed) return;
    queue.consume(this.inFlight - (handleOf(this.socket).writeQueueSize ?? 0));
    const pause = new Int32Array(new SharedArrayBuffer(4));
    for (const deadline = Date.now() + limitMs; queue.length > 0 && Date.now() < deadline; ) {
      try {
        queue.consume(writeSync(this.fd, queue.peek(STEP_BYTES)[0]));
      } catch (error) {
        if (!wouldBlock(error)) return;
        Atomics.wait(pause, 0, 0, 1);
      }
    }
  }

  private step(queue: ByteQueue): void {
    const views = queue.peek(STEP_BYTES);
    this.inFlight = Math.min(STEP_BYTES, queue.length);
    this.socket.cork();
    for (const view of views) {
      this.socket.write(view, view === views[views.length - 1] ? (error) => this.stepped(queue, error) : undefined);
    }
    this.socket.uncork();
  }

  private stepped(queue: ByteQueue, error: Error | null | undefined): void {
    // The socket reports its own errors. The blocks are left alone, in case it still points at them.
    if (error || this.socket.destroyed) return;
    const count = this.inFlight;
    this.inFlight = 0;
    queue.consume(count);
    if (queue.length > 0) this.step(queue);
    this.events.written(count);
    const then = this.whenEmpty;
    if (then && queue.length === 0) {
      this.whenEmpty = undefined;
      then();
    }
  }
}
