/** The real network. */
import { once } from 'node:events';
import { createServer, isIP, Socket, type SocketConstructorOpts } from 'node:net';
import { constants, networkInterfaces } from 'node:os';
import type { WireError } from '../../../protocol/src/index.js';
import { toFailure, toWireError } from '../errors.js';
import type { Connection, DialRequest, Driver, Listener, ListenRequest } from './driver.js';
import { interceptAccept, type SocketFactory } from './internals.js';
import { NodeConnection } from './node-connection.js';
import { NodeTls } from './node-tls.js';
import { bindUdp } from './node-udp.js';

/** The host accepts as fast as it can and keeps its own backlog, so the kernel's only has to absorb bursts. */
const LEAST_KERNEL_BACKLOG = 4096;

/** Node hands the resolver whatever `isIP` refuses, such as an address whose zone has an underscore. */
function literal(address: string): string {
  if (isIP(address) === 0) throw Object.assign(new Error('not an IP address'), { code: 'EINVAL' });
  return address;
}

function dial(request: DialRequest, done: (result: Connection | WireError) => void): () => void {
  const { address, port, localAddress, localPort } = request;
  const connection = new NodeConnection(
    (onread) => new Socket({ allowHalfOpen: true, onread } as SocketConstructorOpts),
  );
  const socket = connection.plain;
  let pending = true;
  const fail = (error: unknown): void => {
    if (!pending) return;
    pending = false;
    connection.destroy();
    const binding = Object(error).syscall === 'bind';
    done(
      toWireError(
        error,
        binding ? { syscall: 'bind', address: localAddress, port: localPort } : { syscall: 'connect', address, port },
      ),
    );
  };
  socket.on('error', fail);
  socket.pause();
  try {
    socket.connect({ host: literal(address), port, localAddress, localPort }, () => {
      if (!connection.connected(request)) return fail({ code: 'ECONNRESET' });
      pending = false;
      done(connection);
    });
  } catch (error) {
    process.nextTick(fail, error);
  }
  return () => {
    if (pending) connection.destroy();
    pending = false;
  };
}

async function listen(request: ListenRequest, accept: (connection: Connection) => void): Promise<Listener> {
  const { address, port, ipv6Only } = request;
  const take = (make: SocketFactory): void => {
    const connection = new NodeConnection(make);
    if (connection.connected(request)) accept(connection);
    else connection.destroy();
  };
  const server = createServer({ allowHalfOpen: true, pauseOnConnect: true }, (socket) => take(() => socket));
  const backlog = Math.max(request.backlog, LEAST_KERNEL_BACKLOG);
  try {
    server.listen({
      host: literal(address),
      port,
      backlog,
      ipv6Only: ipv6Only && address.includes(':'),
      exclusive: true,
    });
    await once(server, 'listening');
  } catch (error) {
    throw toFailure(error, { syscall: 'listen', address, port });
  }
  server.on('error', () => {});
  interceptAccept(server, take);
  const bound = server.address();
  const localPort = typeof bound === 'object' && bound ? bound.port : port;
  return { local: { localAddress: address, localPort }, close: () => void server.close() };
}

function interfaces(): string[] {
  try {
    return Object.entries(networkInterfaces()).flatMap(([name, addresses = []]) =>
      addresses.map(({ address, scopeid }) =>
        scopeid ? `${address}%${process.platform === 'win32' ? scopeid : name}` : address,
      ),
    );
  } catch (error) {
    // Node gives this error a number but no name, and not with the usual sign.
    const exhausted = [constants.errno.EMFILE, constants.errno.ENFILE].includes(Math.abs(Object(error).info?.errno));
    // Without the list, a deny rule could not be checked against a socket on all interfaces.
    throw toFailure({ code: exhausted ? 'EMFILE' : 'ERR_NETWORK' }, { syscall: 'getifaddrs' });
  }
}

/** `extraRoots`: PEM certificates that TLS clients trust on top of Node's own. */
export function nodeDriver(extraRoots: readonly string[]): Driver {
  const secure = new NodeTls(extraRoots);
  return {
    dial,
    listen,
    bind: bindUdp,
    tlsClient: (options, peer) => secure.client(options, peer),
    tlsServer: (options) => secure.server(options),
    interfaces,
  };
}
