/**
 * The permission checker: what one app may do. It is pure, with no I/O and no clock.
 *
 * - A deny rule beats everything.
 * - Otherwise a grant must cover the target. A name needs a grant of its own, and its address a second one unless it
 *   is public.
 * - A grant counts only if it is newer than every revocation that touches the part which it is needed for.
 * - What is neither denied nor granted is `undecided`, which only the user can turn into a yes.
 */
import type { Operation } from '../../../protocol/src/index.js';
import { type Address, isLocalhost } from './address.js';
import {
  contains,
  coversAddress,
  coversName,
  coversPort,
  FIRST_HIGH_PORT,
  isLocalOperation,
  type Rule,
} from './rule.js';

export type AppType = 'web' | 'privileged' | 'certified';
export type GrantSource = 'manifest' | 'host' | 'user';

export interface Grant {
  readonly operation: Operation;
  readonly rule: Rule;
  readonly source: GrantSource;
}

/** A thing to judge. Without `address`, the question is whether `name` may be resolved; without `port`, any port. */
export interface Target {
  readonly operation: Operation;
  readonly name?: string;
  readonly address?: Address;
  readonly port?: number;
  /** The app asked for port 0, and `port` is the system's choice. */
  readonly chosen?: boolean;
  /** For a socket on all interfaces: the addresses that it would be reachable at. */
  readonly reaches?: readonly Address[];
}

export type Verdict =
  | { readonly outcome: 'allowed'; readonly grant: Grant }
  | { readonly outcome: 'denied'; readonly rule: Rule | 'web' }
  /** `lacks` says which part has no grant. `lowPort`: the manifest would cover it, were the app certified. */
  | { readonly outcome: 'undecided'; readonly lacks: 'name' | 'address'; readonly lowPort: boolean };

type Numbered<Entry> = Entry & { readonly serial: number };

/** Whether a rule that takes away, a denial or a revocation, touches any part of `target`. */
export function touches(rule: Rule, { operation, name, address, port, reaches }: Target): boolean {
  // Where the port is not known yet, only a rule for all ports is sure to apply. The real one is checked later.
  const allPorts = rule.low <= 1 && rule.high === 65535;
  if (!allPorts && !(port !== undefined && port >= rule.low && port <= rule.high)) return false;
  if (name !== undefined && coversName(rule, name)) return true;
  if (!address) return false;
  const local = isLocalOperation(operation);
  return [address, address.embedded, ...(reaches ?? [])].some((one) => one && coversAddress(rule, one, local));
}

/** As `touches`, but a rule that could grant port 0 also takes back what was opened with it. */
export function takesBack(rule: Rule, target: Target): boolean {
  const anyPort = (target.chosen || target.port === 0) && coversPort(rule, 0);
  return touches(rule, anyPort ? { ...target, port: rule.high } : target);
}

export interface Revocation {
  readonly operation: Operation;
  readonly rule: Rule;
}

export type LentGrant = Numbered<Grant>;

export class Grants {
  /** Goes up with every change, so that callers know when a verdict is stale. */
  version = 0;
  private grants: Numbered<Grant>[] = [];
  private revocations: Numbered<Revocation>[] = [];
  private readonly denials: Rule[] = [];

  constructor(readonly type: AppType) {}

  get granted(): readonly Grant[] {
    return this.type === 'web' ? [] : this.grants;
  }

  get denied(): readonly Rule[] {
    return this.denials;
  }

  /** The revocations that may cut into an older grant, and that no newer one has undone. */
  get revoked(): readonly Revocation[] {
    return this.revocations.filter(({ operation, rule, serial }) => {
      const grants = this.grants.filter((grant) => grant.operation === operation);
      const undone = grants.some((grant) => grant.serial > serial && contains(grant.rule, rule));
      return !undone && grants.some((grant) => grant.serial < serial);
    });
  }

  grant(grant: Grant): void {
    const same = (old: Grant): boolean =>
      old.operation === grant.operation && old.rule.text === grant.rule.text && old.source === grant.source;
    this.grants = [...this.grants.filter((old) => !same(old)), { ...grant, serial: ++this.version }];
  }

  /** Takes away what `rule` covers, whichever grant gave it. A later grant can give it back. */
  revoke(operation: Operation, rule: Rule): void {
    const other = (old: Revocation): boolean => old.operation !== operation || old.rule.text !== rule.text;
    this.grants = this.grants.filter((old) => old.operation !== operation || !contains(rule, old.rule));
    this.revocations = [...this.revocations.filter(other), { operation, rule, serial: ++this.version }];
  }

  deny(rule: Rule): void {
    this.denials.push(rule);
    this.version++;
  }

  /** A grant that is not kept here: the user's "once". A later revocation takes it away like any other. */
  lend(grant: Grant): LentGrant {
    return { ...grant, serial: this.version + 1 };
  }

  /** `extra` are grants for this one question. */
  judge(target: Target, extra: readonly LentGrant[] = []): Verdict {
    if (this.type === 'web') return { outcome: 'denied', rule: 'web' };
    const denial = this.denials.find((rule) => touches(rule, target));
    if (denial) return { outcome: 'denied', rule: denial };

    const { operation, port, chosen } = target;
    const relevant = [...this.grants, ...extra].filter(
      (grant) => grant.operation === operation && coversPort(grant.rule, chosen ? 0 : port),
    );
    const usable = relevant.filter((grant) => !this.barredByLowPort(grant, port));
    const found = this.find(usable, target);
    if (typeof found !== 'string') return { outcome: 'allowed', grant: found };
    return { outcome: 'undecided', lacks: found, lowPort: this.find(relevant, target) !== found };
  }

  /** Whether a socket that was allowed `target` at `version` has lost it since. */
  revokedSince(version: number, target: Target): boolean {
    return this.lastRevoked(target) > version;
  }

  /** Whether some operation of this kind could be allowed without asking. */
  hasAny(operation: Operation, port?: number): boolean {
    return this.granted.some(
      (grant) => grant.operation === operation && coversPort(grant.rule, port) && !this.barredByLowPort(grant, port),
    );
  }

  /** With no `port`: whether every port of the grant is barred. */
  barredByLowPort({ source, rule }: Grant, port: number | undefined): boolean {
    const highest = port ?? rule.high;
    return source === 'manifest' && this.type !== 'certified' && highest > 0 && highest < FIRST_HIGH_PORT;
  }

  private lastRevoked(target: Target): number {
    return (
      this.revocations.findLast(({ operation, rule }) => operation === target.operation && takesBack(rule, target))
        ?.serial ?? 0
    );
  }

  /** The grant that allows `target`, or the part of it that has none. */
  private find(grants: readonly LentGrant[], target: Target): Grant | 'name' | 'address' {
    const { operation, name, address } = target;
    const since = (part: Target): readonly LentGrant[] => {
      const revoked = this.lastRevoked(part);
      return revoked === 0 ? grants : grants.filter(({ serial }) => serial > revoked);
    };
    const resolved = name !== undefined && !isLocalhost(name);
    if (resolved || !address) {
      const forName = ({ rule }: Grant): boolean => name !== undefined && coversName(rule, name);
      const byName = since({ ...target, address: undefined }).find(forName);
      if (!byName || !address) return byName ?? 'name';
      const alone = address.scope === 'public' && since(target).find(forName);
      if (alone) return alone;
    }
    const local = isLocalOperation(operation);
    const byAddress = since(resolved ? { ...target, name: undefined } : target).find(
      ({ rule }) =>
        coversAddress(rule, address, local) && (local || rule.host.kind !== 'any' || address.scope !== 'link-local'),
    );
    return byAddress ?? 'address';
  }
}
