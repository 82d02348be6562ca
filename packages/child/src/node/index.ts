/** `portwarden/node`: `node:net`, `node:dgram` and `dns.lookup` over a link, and with them HTTP, TLS and `fetch`. */
import { coreOf, type Link } from '../core/handle.js';
import { install } from './install.js';
import { modulesFor, type NodeModules } from './modules.js';

export type { NodeModules };

/** Returns modules whose sockets and lookups go through `link`. Node's own modules keep their direct access. */
export function createNodeModules(link: Link): NodeModules {
  return modulesFor(coreOf(link));
}

/**
 * Sends the sockets and lookups of Node's own modules through `link`, for the rest of the life of this thread.
 * `portwarden run` has done this before the app's first line.
 */
export function installNodeModules(link: Link): void {
  install(coreOf(link));
}
