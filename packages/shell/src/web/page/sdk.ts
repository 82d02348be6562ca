/**
 * The script that runs first in each page, and that workers and frames load themselves.
 *
 * It makes the socket globals at once, on a link that waits for its channel. A page of the app's own origin dials
 * the shell. A worker or a sandboxed frame waits for `portwarden.usePort`.
 */
import { installGlobals, type SocketGlobals } from '../../../../child/src/globals.js';
import { openLink } from '../../../../child/src/index.js';
import { SDK_PATH } from '../names.js';
import { pageDialler } from './dial.js';
import { relayedPort } from './relay.js';

/** The server wraps the bundle in a function that has this parameter. */
declare const SOCKET_GLOBALS: SocketGlobals;

function install(): void {
  // A sandboxed frame's `origin` is "null"; so is the `location.origin` of a `srcdoc` frame, whose `origin` is ours.
  const dial = 'document' in globalThis && origin !== 'null' ? pageDialler() : undefined;
  let givePort: ((port: MessagePort) => void) | undefined;
  const link = openLink(
    dial?.() ??
      new Promise<MessagePort>((resolve) => {
        givePort = resolve;
      }),
  );
  installGlobals(link, SOCKET_GLOBALS);
  // Minifying takes these away, and esbuild's `keepNames` would add 1.5 KB gzipped to keep every other name too.
  for (const value of ['TCPSocket', 'TCPServerSocket', 'UDPSocket']) {
    Object.defineProperty(Reflect.get(globalThis, value), 'name', { value });
  }
  const portwarden = {
    link,
    openPort({ signal }: { signal?: AbortSignal } = {}): MessagePort {
      if (!dial) throw new TypeError('only a page of the app can open a port, not a worker or a sandboxed frame');
      return relayedPort(dial(), signal);
    },
    usePort(port: MessagePort): void {
      if (!(port instanceof MessagePort)) throw new TypeError('usePort needs a port from portwarden.openPort()');
      if (!givePort) throw new TypeError('there is already a link here');
      givePort(port);
      givePort = undefined;
    },
  };
  Object.defineProperty(globalThis, 'portwarden', { value: portwarden, writable: true, configurable: true });
}

// Leaves the document as its author wrote it: some apps look for their own first script.
const tag = globalThis.document?.currentScript;
if (tag?.getAttribute('src') === SDK_PATH) tag.remove();
// A page that names this script itself gets it twice. An element with that id is not an own property.
if (!Object.hasOwn(globalThis, 'portwarden')) install();
