/** The situations from which checks start. */
import { type FromChild, HEADER_BYTES } from '../../../protocol/src/index.js';
import type { Actor } from '../actor.js';
import { Link, type LinkOptions } from '../link.js';
import { type Peer, type Server, tcpClient, tcpServer } from '../peers.js';
import type { Trial } from '../trial.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const DENIED = 'ERR_ACCESS_DENIED';

export interface Connected {
  readonly link: Link;
  readonly stream: Actor;
  readonly peer: Peer;
}

export async function dial(link: Link, server: Server, options?: Partial<FromChild<'connect'>>): Promise<Connected> {
  const stream = link.connect(server.port, options);
  await stream.get('opened');
  return { link, stream, peer: await server.next() };
}

/** A fresh host, with one open stream. */
export async function connected(trial: Trial, options?: LinkOptions): Promise<Connected & { server: Server }> {
  const server = await tcpServer(trial);
  return { server, ...(await dial(await Link.open(trial, options), server)) };
}

export interface Listening {
  readonly link: Link;
  readonly listener: Actor;
  readonly port: number;
}

/** A listener that has no credit yet. */
export async function listening(link: Link, options?: Partial<FromChild<'listen'>>): Promise<Listening> {
  const listener = link.listen(options);
  return { link, listener, port: (await listener.get('listening')).localPort };
}

export const announced = (listener: Actor, index: number): Promise<Actor> =>
  listener.until(`accepted number ${index + 1}`, () => listener.accepted[index]);

/** Gives credit for one more connection, and makes it. */
export async function accept({ link, listener, port }: Listening): Promise<Connected> {
  const index = listener.accepted.length;
  listener.grant(index, 1);
  const peer = await tcpClient(link.trial, port);
  return { link, peer, stream: await announced(listener, index) };
}

/** Shows that a stream which has carried nothing yet works in both directions. */
export async function converse({ stream, peer }: Pick<Connected, 'stream' | 'peer'>): Promise<void> {
  await stream.write('ping');
  await peer.receives('ping');
  peer.write('pong');
  await stream.receives('pong');
}

/** Builds a frame without the protocol package's checks. `length` can lie. */
export function frame(
  kind: number,
  id: number | bigint,
  body: Uint8Array = Buffer.alloc(0),
  length = body.length,
): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt8(kind, 0);
  header.writeUIntBE(length, 1, 3);
  header.writeBigUInt64BE(BigInt(id), 4);
  return Buffer.concat([header, body]);
}

export const hex = (text: string): Buffer => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** A MessagePack string of under 32 bytes, in hex. */
export const str = (text: string): string => (0xa0 + text.length).toString(16) + Buffer.from(text).toString('hex');
