/**
 * The shared suite drives every API face through one small adapter:
 *
 *     face(link) => {
 *       connect(host, port, { tls, allowHalfOpen }, probe) => controls
 *       listen(port, { tls }, accept) => Promise<{ port, close() }>     on 127.0.0.1; `accept(controls)` returns a probe
 *       bind(port, onMessage) => Promise<{ port, send(bytes, host, port) => Promise, close() }>     on 127.0.0.1
 *     }
 *
 * `controls` has `write(bytes)`, which may return a promise to wait on before writing more, `end()`, `close()`,
 * `abort()`, `pause()`, `resume()` and `startTls({ ca })`. Failures carry a `code`. The adapter tells the probe what happens.
 */
import { deferred, until } from '../wait.js';

export class Probe {
  chunks = [];
  length = 0;
  /** `open`, `end` and `close`, in order. */
  log = [];
  onData = () => {};
  #opened = deferred();
  #closed = deferred();
  /** Resolves to true, or to false if the socket closes first. */
  opened = this.#opened.promise;
  /** Resolves to the code of the error, or to undefined. */
  closed = this.#closed.promise;

  open() {
    this.log.push('open');
    this.#opened.resolve(true);
  }

  data(bytes) {
    if (this.log.includes('end') || this.log.includes('close')) this.log.push('late data');
    this.chunks.push(Buffer.from(bytes));
    this.length += bytes.length;
    this.onData();
  }

  /** The peer's FIN. A face that shows it only as its close event need not call this. */
  end() {
    this.log.push('end');
  }

  close(error) {
    this.log.push('close');
    this.error = error;
    this.#opened.resolve(false);
    this.#closed.resolve(error?.code);
  }

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  get closes() {
    return this.log.filter((entry) => entry === 'close').length;
  }

  /** Resolves to the text so far, once there are `length` bytes. */
  async text(length) {
    await until(() => this.length >= length);
    return this.bytes.toString();
  }
}

/** A probe with the controls of its socket. */
export function dial(face, port, { host = '127.0.0.1', ...options } = {}) {
  const probe = new Probe();
  probe.socket = face.connect(host, port, options, probe);
  return probe;
}

export async function dialled(face, port, options) {
  const probe = dial(face, port, options);
  if (!(await probe.opened)) throw probe.error;
  return probe;
}

/** A listener whose `accepted` fills with probes. */
export async function listening(face, port = 0, options = {}) {
  const accepted = [];
  const server = await face.listen(port, options, (socket) => {
    accepted.push(Object.assign(new Probe(), { socket }));
    return accepted.at(-1);
  });
  return { ...server, accepted, first: () => until(() => accepted[0] ?? false) };
}

export const codeOf = (promise) =>
  promise.then(
    () => undefined,
    (error) => error.code,
  );
