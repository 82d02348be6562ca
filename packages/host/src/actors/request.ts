/** A question from the child. It is an actor so that it has an id to answer to, and counts against the quota. */
import type { FromChild, HostMessage } from '../../../protocol/src/index.js';
import type { Attempt } from '../gate/attempt.js';
import type { Gate } from '../gate/gate.js';
import type { Scope } from '../link/scope.js';
import { ParentActor } from './actor.js';

type Request = FromChild<'lookup' | 'query' | 'interfaces'>;

async function answerTo(gate: Gate, request: Request, attempt: Attempt): Promise<HostMessage> {
  if (request.type === 'query') return { type: 'permission', state: await gate.query(request, attempt) };
  const addresses =
    request.type === 'lookup' ? await gate.lookup(request, attempt) : gate.usableAddresses(request.operation);
  return { type: 'addresses', addresses };
}

export class RequestActor extends ParentActor {
  static answer(scope: Scope, id: number, request: Request): void {
    const actor = new RequestActor(scope, id, 'request');
    actor.run(async (attempt) => actor.retire(undefined, await answerTo(scope.services.gate, request, attempt)));
  }

  protected get kind(): undefined {
    return undefined;
  }

  protected release(): void {}
}
