/** The script of the broker's worker thread or utility process. It is bundled into one file. */
import { parentPort } from 'node:worker_threads';
import type { MessagePortMain, ParentPort } from 'electron';
import { serveBroker } from './service.js';
import { threadWire } from './thread-wire.js';

const parentProcess: ParentPort | null | undefined = process.parentPort;

if (parentProcess) {
  serveBroker<MessagePortMain>({
    post: (envelope) => parentProcess.postMessage(envelope),
    listen: (receive) => parentProcess.on('message', ({ data, ports }) => receive(data, ports[0])),
  });
} else if (parentPort) {
  serveBroker(threadWire(parentPort));
} else {
  throw new Error('this script is started by startBrokerThread() or startBrokerProcess()');
}
