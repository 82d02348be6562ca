// As much of Electron's main process as a shell needs, behaving as Electron's documentation and source say.
const { EventEmitter } = require('node:events');
const { readFile } = require('node:fs/promises');
const { MessageChannelMain } = require('./port.cjs');
const { Renderer } = require('./renderer.cjs');
const { UtilityProcess } = require('./utility-process.cjs');

class Ipc extends EventEmitter {
  handlers = new Map();

  handle(channel, handler) {
    if (this.handlers.has(channel)) throw new Error(`Attempted to register a second handler for '${channel}'`);
    this.handlers.set(channel, handler);
  }

  removeHandler(channel) {
    this.handlers.delete(channel);
  }
}

class WebContents extends EventEmitter {
  ipc = new Ipc();
  /** Every document that it has had, subframes included. */
  renderers = [];
  #destroyed = false;

  constructor(ipcMain, preload, onText) {
    super();
    this.context = { ipcMain, preload, onText };
  }

  get mainFrame() {
    if (this.#destroyed) throw new TypeError('Object has been destroyed');
    // Electron does not promise one object per frame.
    return { ...this.top.frame };
  }

  isDestroyed() {
    return this.#destroyed;
  }

  setWindowOpenHandler(handler) {
    this.windowOpenHandler = handler;
  }

  /** A document that is not put in the top frame. */
  open(origin, options) {
    const { ipcMain, preload, onText } = this.context;
    const deliver = (channel, frame, ports) => {
      let current = true;
      const event = {
        sender: this,
        ports,
        get senderFrame() {
          return current ? frame : null;
        },
      };
      for (const ipc of [this.ipc, ipcMain]) ipc.emit(channel, event);
      current = false;
    };
    const invoke = (channel) => {
      const handler = this.ipc.handlers.get(channel) ?? ipcMain.handlers.get(channel);
      if (!handler) throw new Error(`No handler registered for '${channel}'`);
      return handler({ sender: this });
    };
    this.renderers.push(new Renderer({ origin, preload, deliver, invoke, onText, ...options }));
    return this.renderers.at(-1);
  }

  commit(origin, { keepPorts, ...options } = {}) {
    this.emit('did-start-navigation', { isMainFrame: true });
    this.top?.end({ keepPorts });
    this.top = this.open(origin, options);
    this.emit('did-navigate', {}, `${origin}/`);
    return this.top;
  }

  showErrorPage({ keepPorts } = {}) {
    this.top.end({ keepPorts });
    this.top = this.open('null');
    this.emit('did-fail-provisional-load', {}, -102, 'ERR_CONNECTION_REFUSED', 'https://gone.test/', true);
  }

  crash({ keepPorts } = {}) {
    this.top.end({ keepPorts });
    this.emit('render-process-gone', {}, { reason: 'crashed' });
  }

  destroy({ keepPorts } = {}) {
    if (this.#destroyed) return;
    this.top?.end({ keepPorts });
    this.#destroyed = true;
    this.emit('destroyed');
  }
}

/** `answer` stands for the user: it picks the button of each dialog. */
function createElectron({ onText, answer = ({ cancelId }) => cancelId } = {}) {
  const ipcMain = new Ipc();
  const [standard, handlers, windows, forked] = [new Set(), new Map(), [], []];
  let ready = false;
  const whenReady = new Promise((resolve) => setImmediate(resolve)).then(() => {
    ready = true;
  });
  const need = (state, what) => {
    if (ready !== state) throw new Error(`${what} can only be used ${state ? 'after' : 'before'} app is ready`);
  };

  async function load(url) {
    const response = await handlers.get(url.protocol)(new Request(url));
    if (!response.ok) throw new Error(`${url}: ${response.status}`);
    return response.text();
  }

  class BrowserWindow {
    constructor({ webPreferences = {} } = {}) {
      need(true, 'BrowserWindow');
      this.webContents = new WebContents(ipcMain, webPreferences.preload, onText);
      windows.push(this);
    }

    async loadURL(address) {
      const url = new URL(address);
      const html = await load(url);
      const page = this.webContents.commit(standard.has(url.protocol) ? `${url.protocol}//${url.host}` : 'null');
      for (const [, source, inline] of html.matchAll(/<script(?: src="([^"]+)")?>(.*?)<\/script>/gs)) {
        page.run(source ? await load(new URL(source, url)) : inline);
      }
    }
  }

  const app = Object.assign(new EventEmitter(), {
    whenReady: () => whenReady,
    quit() {
      let prevented = false;
      for (const { webContents } of windows) webContents.destroy();
      app.emit('will-quit', { preventDefault: () => (prevented = true) });
      if (!prevented) process.exit(0);
    },
  });

  return {
    app,
    ipcMain,
    BrowserWindow,
    MessageChannelMain,
    windows,
    forked,
    dialog: { showMessageBox: async (options) => ({ response: await answer(options) }) },
    net: { fetch: async (url) => new Response(await readFile(new URL(url))) },
    protocol: {
      registerSchemesAsPrivileged(schemes) {
        need(false, 'registerSchemesAsPrivileged');
        for (const { scheme, privileges } of schemes) if (privileges.standard) standard.add(`${scheme}:`);
      },
      handle(scheme, handler) {
        need(true, 'protocol.handle');
        handlers.set(`${scheme}:`, handler);
      },
    },
    utilityProcess: {
      fork(script) {
        need(true, 'utilityProcess');
        forked.push(new UtilityProcess(script));
        return forked.at(-1);
      },
    },
  };
}

module.exports = { createElectron };
