/**
 * The bridge that people write by hand: one comlink call per write over Node's IPC, and events as plain messages.
 * It checks no permission and has no sandbox.
 */
import type { EventEmitter } from 'node:events';
import { type Endpoint, expose, wrap } from 'comlink';
import type { Bridge, Handlers, Wire } from '../bridge.js';
import { netBridge } from './net.js';

type Channel = EventEmitter & { send?(message: object): unknown };
type Notice = { notice: 'data'; socket: number; bytes: Uint8Array } | { notice: 'accepted'; socket: number };

/** As `mozTCPSocket`'s default watermark. */
const UNANSWERED_BYTES = 65_536;

function endpoint(channel: Channel): Endpoint {
  const listeners = new Set<EventListenerOrEventListenerObject>();
  channel.on('message', (data) => {
    if (!data.notice) for (const listener of [...listeners]) (listener as (event: object) => void)({ data });
  });
  return {
    postMessage: (message) => void channel.send?.(message),
    addEventListener: (_, listener) => void listeners.add(listener),
    removeEventListener: (_, listener) => void listeners.delete(listener),
  };
}

function hostApi(notify: (notice: Notice) => void) {
  const real = netBridge();
  const wires = new Map<number, Wire>();
  const blocked = new Map<number, (() => void)[]>();
  let lastAccepted = 0;
  const handlers = (socket: number): Handlers => ({
    data: (bytes) => notify({ notice: 'data', socket, bytes }),
    drain() {
      for (const resolve of blocked.get(socket)?.splice(0) ?? []) resolve();
    },
  });
  return {
    open: async (socket: number, kind: 'connect' | 'udp', port: number) =>
      void wires.set(socket, await real[kind](port, handlers(socket))),
    listen: async () =>
      real.listen?.((wire) => {
        wires.set(--lastAccepted, wire);
        notify({ notice: 'accepted', socket: lastAccepted });
        return handlers(lastAccepted);
      }),
    write(socket: number, bytes: Uint8Array<ArrayBuffer>): Promise<void> | undefined {
      if (wires.get(socket)?.send(bytes) ?? true) return undefined;
      return new Promise((resolve) => void blocked.set(socket, [...(blocked.get(socket) ?? []), resolve]));
    },
    close(socket: number): void {
      wires.get(socket)?.close();
      wires.delete(socket);
    },
  };
}

export function serveComlink(child: Channel): void {
  expose(
    hostApi((notice) => child.send?.(notice)),
    endpoint(child),
  );
}

export function comlinkBridge(): Bridge {
  const host = wrap<ReturnType<typeof hostApi>>(endpoint(process));
  const sockets = new Map<number, Handlers>();
  let lastDialled = 0;
  let onAccept: ((wire: Wire) => Handlers) | undefined;
  const wireOf = (socket: number, buffer = UNANSWERED_BYTES): Wire => {
    let unanswered = 0;
    let waiting = false;
    return {
      send(bytes) {
        unanswered += bytes.length;
        void host.write(socket, bytes).then(() => {
          unanswered -= bytes.length;
          if (!waiting || unanswered > buffer / 2) return;
          waiting = false;
          sockets.get(socket)?.drain?.();
        });
        waiting = unanswered >= buffer;
        return !waiting;
      },
      close: () => void host.close(socket).then(() => sockets.delete(socket)),
    };
  };
  process.on('message', (message: Notice) => {
    if (message.notice === 'data') sockets.get(message.socket)?.data(message.bytes);
    else if (message.notice === 'accepted' && onAccept) sockets.set(message.socket, onAccept(wireOf(message.socket)));
  });
  const open = async (kind: 'connect' | 'udp', port: number, handlers: Handlers, buffer?: number): Promise<Wire> => {
    const socket = ++lastDialled;
    sockets.set(socket, handlers);
    await host.open(socket, kind, port);
    return wireOf(socket, buffer);
  };
  return {
    connect: (...args) => open('connect', ...args),
    udp: (...args) => open('udp', ...args),
    async listen(accept) {
      onAccept = accept;
      return (await host.listen()) ?? 0;
    },
  };
}
