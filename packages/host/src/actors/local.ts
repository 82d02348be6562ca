/** Takes a local port, for a listener or a UDP socket. */
import type { LocalEnd } from '../../../protocol/src/index.js';
import { Failure } from '../errors.js';
import type { Attempt } from '../gate/attempt.js';
import type { Located } from '../gate/gate.js';
import type { Judge } from '../gate/judge.js';

/** The machine lacks the address or its family, so the next one that the grant covers is worth a try. */
const MISSING = ['EAFNOSUPPORT', 'EADDRNOTAVAIL'];

/** Opens the first of `targets` that the machine has. The result has the real port, and the grants' `version` when they allowed it. */
export async function openLocal<Socket extends { readonly local: LocalEnd; close(): void }>(
  judge: Judge,
  targets: readonly Located[],
  attempt: Attempt,
  open: (target: Located) => Promise<Socket>,
  version = judge.grants.version,
): Promise<{ socket: Socket; target: Located; version: number }> {
  const [asked, ...rest] = targets;
  let socket: Socket;
  try {
    socket = await open(asked);
  } catch (error) {
    attempt.throwIfCancelled();
    if (rest.length === 0 || !(error instanceof Failure) || !MISSING.includes(error.wire.code)) throw error;
    judge.refuseIfLost(version, rest[0], attempt);
    return openLocal(judge, rest, attempt, open, version);
  }
  const target = { ...asked, port: socket.local.localPort, chosen: asked.port === 0 };
  try {
    attempt.throwIfCancelled();
    // The system may have chosen a port in a range that was revoked from the grant, at any time before.
    const strayed = target.chosen && judge.allows(asked, attempt) && !judge.allows(target, attempt);
    judge.refuseIfLost(strayed ? 0 : version, target, attempt);
  } catch (error) {
    socket.close();
    throw error;
  }
  return { socket, target, version };
}
