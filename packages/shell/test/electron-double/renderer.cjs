// One document in one frame. The preload and the page run in separate realms, and share only the window's events.
const { readFileSync } = require('node:fs');
const vm = require('node:vm');
const { DomChannel, DomPort, moveOut } = require('./dom-port.cjs');
const { MessagePortMain } = require('./port.cjs');

let lastRoutingId = 0;

class Renderer {
  #events = new EventTarget();
  #ports = [];
  /** What the page has appended to its elements. */
  text = '';

  /** `deliver` and `invoke` reach the main process. */
  constructor({ origin, parent = null, preload, dataset = {}, deliver, invoke, onText }) {
    this.alive = true;
    this.frame = {
      origin,
      parent,
      detached: false,
      processId: 4,
      routingId: ++lastRoutingId,
      isDestroyed: () => !this.alive,
    };
    const ports = this.#ports;
    const element = {
      append: (text) => {
        this.text += text;
        onText?.(text);
      },
    };
    this.page = this.#world({
      document: { documentElement: { dataset }, getElementById: () => element },
      navigator: {},
      MessageChannel: class extends DomChannel {
        constructor() {
          super();
          ports.push(this.port1, this.port2);
        }
      },
    });
    this.ipcRenderer = {
      invoke: async (channel) => invoke(channel),
      postMessage: (channel, _message, transfer = []) => {
        const moved = transfer.map((port) => new MessagePortMain(moveOut(port)));
        setImmediate(() => deliver(channel, this.alive ? this.frame : null, moved));
      },
    };
    if (preload) this.runPreload(preload);
  }

  /** A sandboxed preload is one CommonJS file, with `electron` to require and none of Node's globals. */
  runPreload(file) {
    const require = (name) => {
      if (name === 'electron') return { ipcRenderer: this.ipcRenderer };
      throw new Error(`module not found: ${name}`);
    };
    const module = { exports: {} };
    const wrapped = `(function (require, module, exports) {${readFileSync(file, 'utf8')}\n})`;
    vm.runInContext(wrapped, this.#world({}))(require, module, module.exports);
  }

  run(source) {
    return vm.runInContext(source, this.page);
  }

  /** `source` is the renderer that posts. */
  post(source, data, transfer) {
    const ports = transfer.map((port) => new DomPort(moveOut(port)));
    this.#ports.push(...ports);
    setImmediate(() => this.#events.dispatchEvent(Object.assign(new Event('message'), { data, ports, from: source })));
  }

  /** The document has gone. Its ports may outlive it, as when they were handed to another window. */
  end({ keepPorts }) {
    this.alive = false;
    if (!keepPorts) this.closePorts();
  }

  closePorts() {
    for (const port of this.#ports) port.close();
  }

  #world(globals) {
    const names = `console EventTarget Event DOMException TextEncoder TextDecoder Blob AbortController AbortSignal
      ReadableStream WritableStream queueMicrotask setTimeout clearTimeout URL`.split(/\s+/);
    const world = vm.createContext(
      { ...Object.fromEntries(names.map((name) => [name, globalThis[name]])), ...globals },
      { codeGeneration: { strings: false } },
    );
    const window = vm.runInContext('globalThis.window = globalThis', world);
    const wrappers = new Map();
    // Node's `Event` would take `source` for one thing in both worlds, so each listener gets a view of its own.
    const view = (event) => ({
      data: event.data,
      ports: event.ports,
      source: event.from === this ? window : {},
      stopImmediatePropagation: () => event.stopImmediatePropagation(),
    });
    return Object.assign(world, {
      addEventListener: (type, listener) => {
        wrappers.set(listener, (event) => listener(view(event)));
        this.#events.addEventListener(type, wrappers.get(listener));
      },
      removeEventListener: (type, listener) => this.#events.removeEventListener(type, wrappers.get(listener)),
      postMessage: (data, _origin, transfer = []) => this.post(this, data, transfer),
    });
  }
}

module.exports = { Renderer };
