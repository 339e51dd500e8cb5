import { inNetworks, type Network } from '../../common/addresses.js';
import { fitsAsInIstio, peerMatcher, peerPatternFault } from '../../common/peer-patterns.js';
import { isMap, valueAt } from '../../common/values.js';
import {
  claimNameFault,
  isInexact,
  type Literal,
  type Misreading,
  misreadingsOf,
  wordsMisreading,
} from './misreadings.js';
import { allOf, type Rule, simpleRule } from './rule.js';
import type { PolicyLevel } from './schema.js';
import { NO_IDENTITY } from './values.js';

type Warn = (message: string) => void;

function listed(items: readonly unknown[]): string {
  return `[${items.join(', ')}]`;
}

/** What a rule gives once no value has matched: false, unless its author may have meant one to match. */
function onMiss(
  misreadings: readonly Misreading[],
  warn: Warn,
): (held: readonly unknown[]) => false | string {
  for (const { why, likely } of misreadings) if (likely) warn(why);
  return (held) => misreadings.find(({ fits }) => held.some(fits))?.why ?? false;
}

export function authenticatorsRule(names: readonly string[]): Rule {
  return simpleRule(`authenticators ${listed(names)}`, [['identity', 'authenticator']], ({ identity }) =>
    identity ? names.includes(identity.authenticator) : NO_IDENTITY,
  );
}

function membershipRule(
  field: 'roles' | 'scopes',
  how: 'any' | 'all',
  wanted: readonly string[],
  warn: Warn,
): Rule {
  const label = `${field} ${wanted.length > 1 ? `${how} of ` : ''}${listed(wanted)}`;
  const missed = onMiss(misreadingsOf(field, wanted), warn);
  const rule = simpleRule(label, [['identity', field]], ({ identity }) => {
    if (!identity) return NO_IDENTITY;
    const held = identity[field];
    const isHeld = (item: string): boolean => held.includes(item);
    return (how === 'any' ? wanted.some(isHeld) : wanted.every(isHeld)) || missed(held);
  });
  if (field === 'roles') return rule;
  const scopesToAsk = (held: readonly string[]): readonly string[] =>
    how === 'all' ? wanted : [...wanted.filter((scope) => held.includes(scope)), ...wanted].slice(0, 1);
  return { ...rule, scopesToAsk };
}

export function selectionRule(
  field: 'roles' | 'scopes',
  selection: NonNullable<PolicyLevel['roles']>,
  warn: Warn,
): Rule {
  if (Array.isArray(selection))
    return membershipRule(field, field === 'roles' ? 'any' : 'all', selection, warn);
  const { any, all } = selection;
  const rules = [
    any && membershipRule(field, 'any', any, warn),
    all && membershipRule(field, 'all', all, warn),
  ];
  return allOf(rules.filter((rule) => rule !== undefined));
}

/** Values compare as text: some issuers write `"true"` or `"3"`, and `${VAR}` gives nothing else. */
export function claimRule(claim: string, values: readonly Literal[], warn: Warn): Rule {
  const nameFault = claimNameFault(claim);
  if (nameFault) warn(nameFault);
  const wanted = new Set(values.filter((value) => !isInexact(value)).map(String));
  const fits = (value: unknown): boolean =>
    typeof value !== 'object' && !isInexact(value) && wanted.has(String(value));
  const missed = onMiss([...misreadingsOf('claims', values), ...wordsMisreading(claim, values)], warn);
  return simpleRule(
    `claim ${claim} in ${listed(values)}`,
    [['identity', 'claims', claim]],
    ({ identity }) => {
      if (!identity) return NO_IDENTITY;
      const value = valueAt(identity.claims, [claim]);
      if (value === undefined || value === null) return 'the caller has no such claim';
      const held: unknown[] = Array.isArray(value) ? value : [value];
      if (held.some(fits)) return true;
      if (held.some(isMap)) return 'the claim contains an object; look inside it with `when`';
      return held.some(isInexact) ? 'the claim is a number too large to be exact' : missed(held);
    },
  );
}

export function peersRule(patterns: readonly string[]): Rule {
  const matches = peerMatcher(patterns);
  // A lone `*` does work for names that have no slash.
  const fault = patterns
    .filter((pattern) => pattern !== '*')
    .map(peerPatternFault)
    .find(Boolean);
  const wildcards = patterns.filter((pattern) => pattern.includes('*'));
  return simpleRule(`peers ${listed(patterns)}`, [['request', 'peer']], ({ request: { peer } }) => {
    if (!peer) return 'the connection has no mTLS peer';
    if (matches(peer)) return true;
    if (fault) return fault;
    return (
      wildcards.some((pattern) => fitsAsInIstio(pattern, peer)) &&
      '* stays inside one segment; write ** for several'
    );
  });
}

const MAX_NETWORKS_NAMED = 8;

export function networksRule(networks: readonly Network[]): Rule {
  const names = networks.slice(0, MAX_NETWORKS_NAMED).map(([address, length]) => `${address}/${length}`);
  return simpleRule(
    `networks ${listed(networks.length > names.length ? [...names, '…'] : names)}`,
    [['request', 'ip']],
    ({ client }) =>
      client.ip ? inNetworks(client.ip, networks) : 'the client address is unknown; see trustedProxies',
  );
}
