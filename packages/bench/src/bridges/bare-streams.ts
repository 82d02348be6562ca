/**
 * A control for the Direct Sockets face: the moz face inside the least web streams that the workloads can use, with no
 * backpressure, errors or checks. What it loses against the moz face is the stream library's own cost.
 */
import type { MozSockets, TCPSocket } from '../../../child/src/moz/index.js';
import type { Constructors } from './direct.js';

const OPTIONS = { binaryType: 'arraybuffer', allowHalfOpen: true } as const;

function streamsOf(socket: TCPSocket): { readable: ReadableStream; writable: WritableStream; localPort: number } {
  const start = (controller: ReadableByteStreamController): void => {
    socket.ondata = ({ data }) => controller.enqueue(new Uint8Array(data as ArrayBuffer));
    socket.onhalfclose = () => controller.close();
  };
  return {
    readable: new ReadableStream({ type: 'bytes', start, pull() {} }),
    writable: new WritableStream({ write: (bytes) => void socket.send(bytes), close: () => socket.halfClose() }),
    localPort: socket.localPort ?? 0,
  };
}

export function bareStreams(): Constructors {
  const { mozTCPSocket }: Pick<MozSockets, 'mozTCPSocket'> = Object(navigator);
  return {
    TCPSocket: class {
      readonly opened: Promise<ReturnType<typeof streamsOf>>;

      constructor(host: string, port: number) {
        const socket = mozTCPSocket.open(host, port, OPTIONS);
        this.opened = new Promise((resolve, reject) => {
          socket.onopen = () => resolve(streamsOf(socket));
          socket.onerror = ({ data }) => reject(data);
        });
      }
    },
    TCPServerSocket: class {
      private readonly server = mozTCPSocket.listen(0, OPTIONS);
      private readonly readable = new ReadableStream({
        start: (controller) => {
          this.server.onconnect = (socket) => controller.enqueue({ opened: Promise.resolve(streamsOf(socket)) });
        },
      });
      readonly opened = this.server.opened.then(({ localPort }) => ({ localPort, readable: this.readable }));
    },
  };
}
