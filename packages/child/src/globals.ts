/** Gives an app the globals that it expects, before its first line runs. */
import { type Link, setAmbientLink } from './core/handle.js';
import { createDirectSockets } from './direct/index.js';
import { createMozSockets } from './moz/index.js';

/** The manifest's `socket_globals`: whose constructors are the global ones. */
export type SocketGlobals = 'moz' | 'direct';

function define(target: object, name: string, value: unknown): void {
  Object.defineProperty(target, name, { value, writable: true, configurable: true });
}

export function installGlobals(link: Link, socketGlobals: SocketGlobals): void {
  setAmbientLink(link);
  const { mozTCPSocket, ...gecko } = createMozSockets(link);
  // Node 20 has no `navigator`. Libraries that find one tend to read `userAgent`, so it gets what later Nodes have.
  if (!('navigator' in globalThis)) {
    const major = /\d+/.exec(Object(Reflect.get(globalThis, 'process')).version)?.[0];
    define(globalThis, 'navigator', { userAgent: `Node.js/${major}` });
  }
  define(navigator, 'mozTCPSocket', mozTCPSocket);
  const constructors = socketGlobals === 'direct' ? createDirectSockets(link) : gecko;
  for (const [name, value] of Object.entries(constructors)) define(globalThis, name, value);
}
