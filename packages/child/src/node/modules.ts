/** Brokered modules for one link, beside Node's own. */
import type dgram from 'node:dgram';
import net from 'node:net';
import type { ChildLink } from '../core/link.js';
import { createLookups, type Lookups } from './dns.js';
import { socketClasses } from './handles/classes.js';
import { udpSocketClass } from './handles/udp-socket.js';

export interface NodeModules {
  readonly net: typeof net;
  readonly dgram: typeof dgram;
  readonly dns: Lookups;
}

export function dgramModule(link: ChildLink, { lookup }: Lookups, beforeBind?: () => void): typeof dgram {
  const Socket = udpSocketClass(link, lookup, beforeBind);
  return { Socket, createSocket: (...args: unknown[]) => Reflect.construct(Socket, args) };
}

export function modulesFor(link: ChildLink): NodeModules {
  const dns = createLookups(link);
  return { net: { ...net, ...socketClasses(link, dns.lookup) }, dgram: dgramModule(link, dns), dns };
}
