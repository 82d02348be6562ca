/**
 * A real TCP or TLS connection.
 *
 * All plain connections read into one buffer. That is safe because a sink copies what it keeps before it
 * returns, and is shown only the bytes of its own read.
 */
import type { OnReadOpts, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import {
  ByteQueue,
  type Endpoints,
  MAX_BODY_BYTES,
  type TcpOptions,
  type WireError,
} from '../../../protocol/src/index.js';
import { SocketWriter, type WriterEvents } from '../../../transport/src/node/socket-writer.js';
import { toWireError } from '../errors.js';
import type { Connection, ConnectionSink } from './driver.js';
import { toTlsError } from './tls-errors.js';

/** The smallest read, and so the most by which a plain connection can outrun its sink's room. */
const STEP_BYTES = 4096;
const scratch = new Uint8Array(MAX_BODY_BYTES);
/** The first 4 KiB of `scratch`, the first 8 KiB, and so on. */
const views = Array.from({ length: MAX_BODY_BYTES / STEP_BYTES }, (_, index) =>
  scratch.subarray(0, (index + 1) * STEP_BYTES),
);

/** The longest idle time that Linux takes. */
const MAX_KEEP_ALIVE_MS = 32_767_000;

/** A dual-stack socket shows an IPv4 peer as `::ffff:a.b.c.d`. */
export const unmap = (address: string): string =>
  address.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;

/** Runs the handshake over `plain`. Calls exactly one of the callbacks, unless `plain` is destroyed first. */
export type Handshake = (
  plain: Socket,
  secured: (socket: TLSSocket) => void,
  failed: (error: WireError) => void,
) => void;

const UNKNOWN: Endpoints = { localAddress: '', localPort: 0, remoteAddress: '', remotePort: 0 };

export class NodeConnection implements Connection, WriterEvents {
  endpoints = UNKNOWN;
  /** The TCP socket, also while TLS runs over it. */
  readonly plain: Socket;
  private socket: Socket;
  private writer: SocketWriter | undefined;
  private sink: ConnectionSink | undefined;
  /** Output that waits for a handshake. Set exactly while one is under way. */
  private sealed: ByteQueue | undefined;
  private reading = false;
  private everRead = false;
  private ending = false;
  private peerEnded = false;
  private over = false;

  /** `make` may ignore `onread`, at a cost in speed. */
  constructor(make: (onread: OnReadOpts) => Socket) {
    this.plain = make({
      buffer: () => views[Math.max(0, Math.min(views.length, Math.floor((this.sink?.room ?? 0) / STEP_BYTES)) - 1)],
      callback: (count) => {
        this.sink?.data(scratch.subarray(0, count));
        return true;
      },
    } as OnReadOpts);
    this.socket = this.plain;
  }

  /** Call once the socket is connected. Returns false if the peer has already gone. */
  connected(options: TcpOptions): boolean {
    const { plain } = this;
    this.watch(plain);
    const { localAddress, localPort, remoteAddress, remotePort } = plain;
    if (!localAddress || !localPort || !remoteAddress || !remotePort) return false;
    this.endpoints = { localAddress: unmap(localAddress), localPort, remoteAddress: unmap(remoteAddress), remotePort };
    this.configure({ noDelay: options.noDelay ?? true, keepAliveDelay: options.keepAliveDelay });
    return true;
  }

  get queued(): number {
    return (this.writer?.queued ?? 0) + (this.sealed?.length ?? 0);
  }

  start(sink: ConnectionSink): void {
    this.sink = sink;
  }

  setReading(reading: boolean): void {
    if (reading === this.reading) return;
    this.reading = reading;
    if (this.sealed) return;
    if (reading) this.socket.resume();
    else this.socket.pause();
    if (this.everRead) return;
    this.everRead = true;
    // A socket's first `resume` starts it reading again a tick later, even if it has been paused by then.
    process.nextTick(() => this.socket === this.plain && (!this.reading || this.sealed) && this.plain.pause());
  }

  write(bytes: Uint8Array): number {
    if (!this.sealed) return this.writer?.write(bytes) ?? 0;
    this.sealed.push(bytes);
    return 0;
  }

  end(): void {
    if (this.ending) return;
    this.ending = true;
    if (!this.sealed) this.sendFin();
  }

  configure({ noDelay, keepAliveDelay }: TcpOptions): void {
    if (noDelay !== undefined) this.plain.setNoDelay(noDelay);
    if (keepAliveDelay === undefined) return;
    this.plain.setKeepAlive(keepAliveDelay > 0, Math.min(Math.max(keepAliveDelay, 1000), MAX_KEEP_ALIVE_MS));
  }

  destroy(reset = false): void {
    this.over = true;
    // A socket that is sending its FIN cannot be reset: libuv refuses, and Node then leaves the descriptor open.
    const sendingFin = this.socket.writableEnded && !this.socket.writableFinished;
    if (reset && !this.plain.destroyed && !sendingFin) this.plain.resetAndDestroy();
    this.socket.destroy();
    this.plain.destroy();
  }

  secure(handshake: Handshake, secured: (socket: TLSSocket) => void): void {
    const sealed = new ByteQueue();
    this.sealed = sealed;
    this.plain.pause();
    const failed = (error: WireError): void => this.finish(error);
    const switchTo = (socket: TLSSocket): void => {
      this.socket = socket;
      this.watch(socket);
      if (this.over) return void socket.destroy();
      this.sealed = undefined;
      for (const view of sealed.peek(sealed.length)) this.write(view);
      sealed.consume(sealed.length);
      if (this.ending) this.sendFin();
      if (this.reading) socket.resume();
      secured(socket);
    };
    // The next tick, because the caller must not hear of a failure inside its own call.
    this.writer?.flushed(() =>
      process.nextTick(() => {
        if (this.over) return;
        if (this.peerEnded) return failed(toWireError({ code: 'ECONNRESET' }));
        try {
          handshake(this.plain, switchTo, failed);
        } catch (error) {
          failed(toTlsError(error));
        }
      }),
    );
  }

  written(count: number): void {
    if (!this.over) this.sink?.written(count);
  }

  error(error: unknown): void {
    const syscall = Object(error).syscall === 'read' ? 'read' : 'write';
    this.finish(this.socket === this.plain && !this.sealed ? toWireError(error, { syscall }) : toTlsError(error));
  }

  private watch(socket: Socket): void {
    this.writer = new SocketWriter(socket, this);
    const current = (): boolean => socket === this.socket && !this.sealed && !this.over;
    socket.pause();
    socket.on('data', (bytes) => current() && this.sink?.data(bytes));
    socket.on('end', () => {
      // libuv reports a reset that comes right behind data as the end, which would pass a cut stream for a whole one.
      if (this.writer?.wasReset()) return this.error({ code: 'ECONNRESET', syscall: 'read' });
      this.peerEnded = true;
      if (current()) this.sink?.end();
    });
    socket.on('error', (error) => this.error(error));
    socket.on('close', () => {
      if (socket !== this.socket) return;
      const inOrder = this.peerEnded && this.ending && this.queued === 0 && !this.sealed;
      // Behind the events of a failed handshake, which know the cause.
      if (inOrder) this.finish();
      else if (!this.over) setImmediate(() => this.finish(toWireError({ code: 'ECONNRESET' })));
    });
  }

  private sendFin(): void {
    const { socket } = this;
    this.writer?.flushed(() => {
      // With no input left, closing the descriptor sends the same FIN and saves a system call.
      if (this.peerEnded && socket === this.plain) socket.destroy();
      else socket.end();
    });
  }

  private finish(error?: WireError): void {
    if (this.over) return;
    this.destroy();
    this.sink?.closed(error);
  }
}
