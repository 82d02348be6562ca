/** Puts verdicts into words. A denial gives the operation, the address, and what would allow it. */
import { formatPlace } from '../errors.js';
import { isLocalhost } from './address.js';
import type { Target, Verdict } from './grants.js';

export type Refusal = Exclude<Verdict, { outcome: 'allowed' }>;
export type Undecided = Extract<Verdict, { outcome: 'undecided' }>;

export const VERBS = {
  connect: 'connect to',
  listen: 'listen on',
  send: 'send to',
  bind: 'bind to',
  multicast: 'join the group',
  lookup: 'look up',
} as const;

export const permissionFor = ({ operation }: Pick<Target, 'operation'>): 'tcp-socket' | 'udp-socket' =>
  operation === 'connect' || operation === 'listen' ? 'tcp-socket' : 'udp-socket';

const addressOf = ({ address }: Target): string => (!address || address.scope === 'unspecified' ? '*' : address.text);

export const hostOf = (target: Target): string => target.name ?? addressOf(target);

/** The narrowest rule that supplies what `target` lacks. */
export function missingRule(target: Target, { lacks }: Undecided): string {
  const byName = lacks === 'name' || (target.name !== undefined && isLocalhost(target.name));
  const host = byName ? hostOf(target).replace(/^.*\.(localhost)$/, '$1') : addressOf(target).replace(/%.*/, '');
  if (target.operation === 'multicast') return host;
  return `${host.includes(':') ? `[${host}]` : host}:${target.port ?? '*'}`;
}

function remedy(target: Target, verdict: Undecided): string {
  const { operation, name, address, port = 0 } = target;
  const rule = missingRule(target, verdict);
  const flag = `--allow-${operation} '${rule}'`;
  if (verdict.lowPort) return `ports below 1024 are for certified apps; to allow this one, run with ${flag}`;
  const cause =
    name !== undefined && verdict.lacks === 'address' && name !== 'localhost'
      ? `it resolves to the ${address?.scope} address ${address?.text}, which needs an address rule`
      : 'no rule covers it';
  if (port > 0 && port < 1024) return `${cause}; run with ${flag} (a manifest gets ports below 1024 only if certified)`;
  const caution = address?.scope === 'unspecified' ? ' (* is every interface; 127.0.0.1 is this machine alone)' : '';
  const client =
    operation === 'bind' && port === 0 && address?.scope === 'unspecified'
      ? `a client needs only a send rule, such as --allow-send 'HOST:PORT'; to hear anyone, `
      : '';
  return `${cause}; ${client}add "${rule}" to permissions.${permissionFor(target)}.${operation} in the manifest, or run with ${flag}${caution}`;
}

export function describeAction(target: Target, action: keyof typeof VERBS = target.operation): string {
  return `${VERBS[action]} ${formatPlace(hostOf(target), target.port)}`;
}

export const describeLoss = (target: Target): string => `the grant to ${describeAction(target)} was revoked`;

/** `note` says why the user did not settle it, where a prompt was tried. */
export function explainRefusal(action: string, target: Target, verdict: Refusal, note?: string): string {
  if (verdict.outcome === 'undecided')
    return `${action} denied: ${note ? `${note}, and ` : ''}${remedy(target, verdict)}`;
  if (verdict.rule !== 'web') return `${action} denied by the host's deny rule "${verdict.rule.text}"`;
  return `${action} denied: an app of the type "web" gets no sockets; its manifest needs "type": "privileged" and the ${permissionFor(target)} permission`;
}
