// `utilityProcess`. The script runs in a worker thread, where it finds Electron's `process.parentPort`.
const { EventEmitter } = require('node:events');
const { Worker, parentPort, workerData } = require('node:worker_threads');
const { MessagePortMain, clone, portsOf } = require('./port.cjs');

class UtilityProcess extends EventEmitter {
  #worker;

  constructor(script) {
    super();
    this.#worker = new Worker(__filename, { workerData: { utilityScript: script } })
      .on('online', () => {
        this.pid = this.#worker.threadId;
        this.emit('spawn');
      })
      .on('message', (message) => this.emit('message', message))
      .on('error', (error) => console.error(error))
      .on('exit', (code) => {
        this.pid = undefined;
        this.emit('exit', code);
      });
  }

  postMessage(message, transfer) {
    const data = clone(message);
    const ports = portsOf(transfer);
    this.#worker.postMessage({ data, ports }, ports);
  }

  kill() {
    if (this.pid !== undefined) this.#worker.terminate();
    return this.pid !== undefined;
  }
}

if (workerData?.utilityScript) {
  process.parentPort = Object.assign(new EventEmitter(), {
    postMessage(message, ...rest) {
      if (rest.length > 0) throw new TypeError('parentPort.postMessage has no transfer list');
      parentPort.postMessage(clone(message));
    },
  });
  require(workerData.utilityScript);
  parentPort.on('message', ({ data, ports }) => {
    process.parentPort.emit('message', { data, ports: ports.map((port) => new MessagePortMain(port)) });
  });
}

module.exports = { UtilityProcess };
