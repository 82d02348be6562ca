/** What the shell's server and its script in the page agree on. */

export const SDK_PATH = '/.portwarden/sdk.js';
export const LINK_PATH = '/.portwarden/link';

/** The launch URL's fragment: this, the secret, then the fragment that `launch_path` had. No request carries it. */
export const SECRET_PREFIX = '#portwarden=';

/** A page offers this subprotocol and the secret, the only header that a browser's WebSocket lets it set. */
export const SUBPROTOCOL = 'portwarden';

/** Each page, frame and port has limits of its own, so this bounds what the whole app can take. */
export const MAX_LINKS = 64;
