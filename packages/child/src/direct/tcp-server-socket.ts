/** The `TCPServerSocket` of Direct Sockets. Each read of its stream gives the host credit for one connection. */
import type { LocalEnd } from '../../../protocol/src/index.js';
import type { ChildLink } from '../core/link.js';
import { ListenerProxy } from '../core/listener-proxy.js';
import type { StreamProxy } from '../core/stream-proxy.js';
import { type SecureOptions, toTlsOptions } from '../core/tls-options.js';
import { Inflow } from './inflow.js';
import { type Cancellable, Lifetime, Socket } from './socket.js';
import type { Origin, TCPSocket } from './tcp-socket.js';
import {
  MAX_UNSIGNED_LONG,
  readAddress,
  readBoolean,
  readDictionary,
  readInteger,
  readKeepAlive,
  readLocalPort,
} from './values.js';

export interface TCPServerSocketOptions extends SecureOptions, Cancellable {
  /** Leave it out for any free port. */
  localPort?: number;
  /** How many connections may wait for a read. Default 511. */
  backlog?: number;
  /** Only with the address `::`: take no IPv4 connections. */
  ipv6Only?: boolean;
  /** For accepted sockets. Default true: Nagle's algorithm is off. */
  noDelay?: boolean;
  /** For accepted sockets. */
  keepAliveDelay?: number;
  /** Accept TLS connections. Without it, the TLS options are the defaults of each socket's `upgradeToSecure`. */
  useSecureTransport?: boolean;
}

export interface TCPServerSocketOpenInfo extends LocalEnd {
  readable: ReadableStream<TCPSocket>;
}

export class TCPServerSocket extends Socket<TCPServerSocketOpenInfo> {
  #inflow: Inflow<TCPSocket> | undefined;
  #newest: StreamProxy | undefined;

  /** @internal */
  constructor(
    link: ChildLink,
    makeSocket: (origin: Origin) => TCPSocket,
    localAddress: unknown,
    given: TCPServerSocketOptions | null | undefined,
  ) {
    const life = new Lifetime<TCPServerSocketOpenInfo>();
    super(life);
    const options = readDictionary(given, 'options');
    const secureOptions = { ...options };
    const listen = {
      address: readAddress(localAddress, 'localAddress'),
      port: readLocalPort(options.localPort),
      backlog: readInteger(options.backlog, 'backlog', 1, MAX_UNSIGNED_LONG),
      ipv6Only: readBoolean(options.ipv6Only),
      noDelay: readBoolean(options.noDelay),
      keepAliveDelay: readKeepAlive(options.keepAliveDelay),
      tls: options.useSecureTransport ? toTlsOptions(options, 'server') : undefined,
    };
    if (listen.ipv6Only && listen.address !== '::') throw new TypeError('ipv6Only needs the localAddress "::"');

    life.start(options.signal, () => {
      const proxy: ListenerProxy = ListenerProxy.listen(
        link,
        listen,
        {
          listening: () => this.#open(life, proxy),
          connection: (accepted) => {
            this.#newest = accepted;
            this.#inflow?.push(makeSocket({ accepted, options: secureOptions }));
          },
          close: (error) => {
            this.#dropUnread();
            life.onClose(error);
          },
        },
        'pulled',
      );
      return proxy;
    });
  }

  override close(): Promise<void> {
    if (!this.#inflow?.stream.locked) this.#dropUnread();
    return super.close();
  }

  #open(life: Lifetime<TCPServerSocketOpenInfo>, proxy: ListenerProxy): void {
    if (!proxy.local) return;
    const inflow = new Inflow<TCPSocket>(life, proxy, { pull: () => proxy.pull() });
    this.#inflow = inflow;
    life.open({ readable: inflow.stream, ...proxy.local }, [inflow], () => proxy.close());
  }

  /** A read that `releaseLock()` gave up still lets one connection in. Nobody could close it once the stream has gone. */
  #dropUnread(): void {
    if (this.#inflow?.unread) this.#newest?.abort();
  }
}
