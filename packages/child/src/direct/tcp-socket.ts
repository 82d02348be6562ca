/** The `TCPSocket` of Direct Sockets, dialled or accepted, with TLS added. */
import type { Endpoints, TlsOptions, TlsSession } from '../../../protocol/src/index.js';
import { viewBytes } from '../../../transport/src/index.js';
import { checked } from '../core/actor.js';
import { Deferred } from '../core/deferred.js';
import type { ChildLink } from '../core/link.js';
import { type StreamEvents, StreamProxy } from '../core/stream-proxy.js';
import { type SecureOptions, toTlsOptions } from '../core/tls-options.js';
import { Inflow } from './inflow.js';
import { Outflow } from './outflow.js';
import { type Cancellable, Lifetime, Socket } from './socket.js';
import {
  type BufferSizes,
  invalidState,
  MAX_PORT,
  networkError,
  readBufferSizes,
  readDictionary,
  readFamily,
  readInteger,
  readKeepAlive,
  type SocketDnsQueryType,
} from './values.js';

export interface TCPSocketOptions extends BufferSizes, SecureOptions, Cancellable {
  /** True turns Nagle's algorithm off. Default false. */
  noDelay?: boolean;
  /** Idle milliseconds before TCP keep-alive probes, 1,000 or more. Default: none. */
  keepAliveDelay?: number;
  dnsQueryType?: SocketDnsQueryType;
  /** Speak TLS from the start. Without it, the TLS options are the defaults of `upgradeToSecure`. */
  useSecureTransport?: boolean;
}

export interface TCPSocketOpenInfo extends Endpoints {
  readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  writable: WritableStream<ArrayBuffer | ArrayBufferView>;
  /** Present if the socket opened with TLS. */
  tls?: TlsSession;
}

/** @internal */
export type Origin =
  | { link: ChildLink; host: unknown; port: unknown; options: TCPSocketOptions | null | undefined }
  | { accepted: StreamProxy; options: SecureOptions };

interface Connection {
  readonly proxy: StreamProxy;
  readonly inflow: Inflow<Uint8Array<ArrayBuffer>>;
  readonly outflow: Outflow<ArrayBuffer | ArrayBufferView>;
}

export class TCPSocket extends Socket<TCPSocketOpenInfo> {
  readonly #life: Lifetime<TCPSocketOpenInfo>;
  readonly #role: 'client' | 'server';
  readonly #secureOptions: SecureOptions;
  #connection: Connection | undefined;
  /** Chunks that the app has written, and that the stream has not yet handed on. */
  #chunksQueued = 0;
  /** An upgrade that waits for the chunks written before it. */
  #barrier: { chunksAhead: number; readonly tls: TlsOptions } | undefined;
  #secured: Deferred<TlsSession> | undefined;

  /** @internal */
  constructor(origin: Origin) {
    const life = new Lifetime<TCPSocketOpenInfo>();
    super(life);
    this.#life = life;
    if ('accepted' in origin) {
      this.#role = 'server';
      this.#secureOptions = origin.options;
      origin.accepted.adopt(this.#events());
      this.#open(origin.accepted);
      return;
    }
    if (origin.host === undefined || origin.port === undefined) {
      throw new TypeError('TCPSocket needs a remote address and a remote port');
    }
    const options = readDictionary(origin.options, 'options');
    this.#role = 'client';
    this.#secureOptions = { ...options };
    // Checked, and then only a hint: the host sizes a stream's buffers by its use.
    readBufferSizes(options);
    const dial = {
      host: String(origin.host),
      port: readInteger(origin.port, 'remotePort', 0, MAX_PORT) ?? 0,
      family: readFamily(options.dnsQueryType),
      noDelay: Boolean(options.noDelay),
      keepAliveDelay: readKeepAlive(options.keepAliveDelay),
      tls: options.useSecureTransport ? toTlsOptions(options, 'client') : undefined,
    };
    life.start(options.signal, () => {
      const proxy: StreamProxy = StreamProxy.dial(origin.link, dial, {
        ...this.#events(),
        open: () => this.#open(proxy),
      });
      return proxy;
    });
  }

  /**
   * STARTTLS. Chunks written before the call leave as plain text and later ones encrypted, on the same streams.
   * Misuse throws, so that it cannot be missed by an app that goes on writing. A failed handshake fails the socket.
   */
  upgradeToSecure(options?: SecureOptions | null): Promise<TlsSession> {
    const connection = this.#connection;
    if (connection?.proxy.state !== 'open' || !connection.outflow.active || connection.proxy.secure || this.#secured) {
      throw invalidState('upgradeToSecure() needs an open socket that has no TLS yet');
    }
    if (connection.inflow.filling) throw invalidState('upgradeToSecure() cannot be called during a BYOB read');
    const given = { ...this.#secureOptions, ...readDictionary(options, 'options') };
    const { tls } = checked({ type: 'starttls', tls: toTlsOptions(given, this.#role) });
    const secured = new Deferred<TlsSession>();
    this.#secured = secured;
    this.closed.then(() => secured.reject(networkError('ECANCELED')), secured.reject);
    if (connection.inflow.unread) this.#fail(networkError('ERR_TLS_PLAINTEXT'));
    else if (this.#chunksQueued === 0) connection.proxy.startTls(tls);
    else this.#barrier = { chunksAhead: this.#chunksQueued, tls };
    return secured.promise;
  }

  #events(): StreamEvents {
    return {
      data: (bytes) => {
        if (this.#barrier) this.#fail(networkError('ERR_TLS_PLAINTEXT'));
        else this.#connection?.inflow.push(bytes);
      },
      end: () => {
        // A FIN in plain text must not pass for the end of a secure stream.
        if (this.#barrier) this.#fail(networkError('ECONNRESET'));
        else this.#connection?.inflow.end();
      },
      drain: () => this.#connection?.outflow.wake(),
      secure: () => {
        const session = this.#connection?.proxy.session;
        if (session) this.#secured?.resolve(session);
      },
      close: this.#life.onClose,
    };
  }

  #open(proxy: StreamProxy): void {
    const life = this.#life;
    const { endpoints, session } = proxy;
    if (!endpoints) return;
    proxy.allowHalfOpen = true;
    const inflow = new Inflow<Uint8Array<ArrayBuffer>>(life, proxy, { type: 'bytes' });
    const outflow: Connection['outflow'] = new Outflow(life, proxy, {
      queued: () => this.#chunksQueued++,
      write: (chunk) => this.#write(proxy, outflow, chunk),
      shutdown: () => (this.#barrier ? this.#fail(networkError('ECANCELED')) : proxy.end()),
    });
    this.#connection = { proxy, inflow, outflow };
    const info = { readable: inflow.stream, writable: outflow.stream, ...endpoints, ...(session && { tls: session }) };
    life.open(info, [inflow, outflow], () => {
      // Bytes still queued here belong to a write that the app aborted.
      if (proxy.queued > 0) proxy.abort();
      else proxy.close();
      // Like a kernel, the host goes on delivering finished writes. `closed` does not wait for a peer to read them.
      life.end();
    });
  }

  #write(proxy: StreamProxy, outflow: Connection['outflow'], chunk: unknown): Promise<void> | undefined {
    const bytes = viewBytes(chunk);
    const barrier = this.#barrier;
    if (!bytes) {
      const error = new TypeError('a chunk must be an ArrayBuffer, a typed array or a DataView');
      // The upgrade behind this chunk can never begin.
      if (barrier) this.#fail(error);
      throw error;
    }
    this.#chunksQueued--;
    proxy.write(bytes);
    if (barrier && --barrier.chunksAhead === 0) {
      this.#barrier = undefined;
      proxy.startTls(barrier.tls);
    }
    if (proxy.queued === 0) return undefined;
    proxy.whenSent(outflow.wake);
    return outflow.wait();
  }

  #fail(error: Error): void {
    this.#connection?.proxy.abort();
    this.#life.end(error);
  }
}
