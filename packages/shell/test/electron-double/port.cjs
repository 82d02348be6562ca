// `MessagePortMain`, over one of Node's ports. It allows only what Electron allows.
const { EventEmitter } = require('node:events');
const { MessageChannel } = require('node:worker_threads');

/** Takes the Node port out of each member of a transfer list, which leaves the member neutered. */
const moveOut = Symbol('moveOut');

class MessagePortMain extends EventEmitter {
  #port;
  #started = false;
  #hungUp = false;

  constructor(port) {
    super();
    this.#port = port;
    port.on('close', () => {
      this.#hungUp = true;
      if (this.#started) this.close();
    });
  }

  start() {
    if (this.#started || !this.#port) return;
    this.#started = true;
    this.#port.addEventListener('message', ({ data, ports }) => {
      if (this.#port) this.emit('message', { data, ports: ports.map((port) => new MessagePortMain(port)) });
    });
    if (this.#hungUp) setImmediate(() => this.close());
  }

  postMessage(message, transfer) {
    // Cloning first refuses a port inside the message, and leaves the list's ports alone if the message is bad.
    if (this.#port) this.#port.postMessage(clone(message), portsOf(transfer));
  }

  /** As in Electron, `close` fires during the call. */
  close() {
    const port = this.#port;
    this.#port = undefined;
    port?.close();
    if (port) this.emit('close');
  }

  [moveOut]() {
    const port = this.#port;
    if (!port) throw new Error('Port at index 0 is already neutered.');
    this.#port = undefined;
    return port;
  }
}

function clone(message) {
  const holdsPort = (value) =>
    value instanceof MessagePortMain ||
    (typeof value === 'object' && value !== null && !ArrayBuffer.isView(value) && Object.values(value).some(holdsPort));
  if (holdsPort(message)) throw new Error('An object could not be cloned.');
  return structuredClone(message);
}

function portsOf(transfer = []) {
  const bad = transfer.findIndex((item) => !(item instanceof MessagePortMain));
  if (bad >= 0) throw new TypeError(`Port at index ${bad} is not a valid port`);
  return transfer.map((port) => port[moveOut]());
}

class MessageChannelMain {
  constructor() {
    const { port1, port2 } = new MessageChannel();
    this.port1 = new MessagePortMain(port1);
    this.port2 = new MessagePortMain(port2);
  }
}

module.exports = { MessagePortMain, MessageChannelMain, clone, portsOf };
