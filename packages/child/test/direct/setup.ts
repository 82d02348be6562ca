import { linked } from '../../../testing/linked.js';
import { tcpServer } from '../../../testing/peers.js';
import { createDirectSockets } from '../../src/direct/index.js';

export const bytes = (text) => new TextEncoder().encode(text);
export const text = (chunk) => Buffer.from(chunk).toString();

/** Resolves to the reason. */
export const failure = (promise) =>
  promise.then(
    () => Promise.reject(new Error('expected a rejection')),
    (reason) => reason,
  );

export const typeError = (pattern) =>
  expect.objectContaining({ name: 'TypeError', message: expect.stringMatching(pattern) });

/** As `linked`, with the constructors of Direct Sockets. */
export async function direct(options) {
  const context = await linked(options);
  // The link is ordered, so an answer from the host comes after all that it has sent so far.
  const caughtUp = () => context.mozTCPSocket.hasPermission();
  return { ...context, ...createDirectSockets(context.link), caughtUp };
}

/** An open socket with its open info, and `far`, the Node socket at its other end. */
export async function connected(options, brokerOptions) {
  const context = await direct(brokerOptions);
  const peer = await tcpServer(undefined, { allowHalfOpen: true });
  const socket = new context.TCPSocket('localhost', peer.port, options);
  return { ...context, ...(await socket.opened), socket, peer, far: await peer.next() };
}

export async function readToEnd(readable) {
  const chunks = [];
  for await (const chunk of readable) chunks.push(chunk);
  return Buffer.concat(chunks);
}
