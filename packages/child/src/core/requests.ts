/** Questions for the host. Each is an actor that ends with its answer. */
import {
  type FromChild,
  type HostMessage,
  type Operation,
  ProtocolError,
  type SocketError,
  wireError,
} from '../../../protocol/src/index.js';
import { ChildActor } from './actor.js';
import type { ChildLink } from './link.js';

export type PermissionState = 'granted' | 'denied' | 'prompt';

/** With no `host` and no `port`, a query is about any operation of that kind. */
export interface PermissionQuery {
  readonly operation: Operation;
  readonly host?: string;
  readonly port?: number;
}

class RequestProxy<Answer> extends ChildActor<never> {
  private answer: Answer | undefined;

  constructor(
    link: ChildLink,
    question: FromChild<'lookup' | 'query' | 'interfaces'>,
    private readonly extract: (message: HostMessage) => Answer | undefined,
    private readonly resolve: (answer: Answer) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    super(link, 'request', question);
  }

  override onMessage(message: HostMessage): void {
    if (message.type === 'closed') {
      super.onMessage({ type: 'closed', error: message.error ?? wireError('ECANCELED') });
      return;
    }
    this.answer = this.extract(message);
    super.onMessage({ type: 'closed', error: this.answer ? undefined : wireError('ERR_LINK_CLOSED') });
    if (!this.answer) throw new ProtocolError('state', `${message.type} does not answer that request`);
  }

  protected fireItem(): void {}

  protected fireClose(error: SocketError | undefined): void {
    if (this.answer) this.resolve(this.answer);
    else this.reject(error);
  }
}

function ask<Answer>(
  link: ChildLink,
  question: FromChild<'lookup' | 'query' | 'interfaces'>,
  extract: (message: HostMessage) => Answer | undefined,
): Promise<Answer> {
  return new Promise((resolve, reject) => link.enrol(new RequestProxy(link, question, extract, resolve, reject)));
}

const addresses = (message: HostMessage): string[] | undefined =>
  message.type === 'addresses' ? message.addresses : undefined;

export function lookup(link: ChildLink, name: string, family?: 4 | 6): Promise<string[]> {
  return ask(link, { type: 'lookup', name, family }, addresses);
}

export function localAddresses(link: ChildLink, operation: 'listen' | 'bind'): Promise<string[]> {
  return ask(link, { type: 'interfaces', operation }, addresses);
}

export function queryPermission(link: ChildLink, query: PermissionQuery, prompt: boolean): Promise<PermissionState> {
  return ask(link, { ...query, type: 'query', prompt }, (message) =>
    message.type === 'permission' ? message.state : undefined,
  );
}
