import { inNetworks, type Network } from '../../common/addresses.js';
import { peerMatcher } from '../../common/peer-patterns.js';
import { allOf, type Rule, simpleRule } from './rule.js';
import type { PolicyLevel } from './schema.js';

const NO_IDENTITY = 'the route is public, so there is no identity';

function listed(items: readonly unknown[]): string {
  return `[${items.join(', ')}]`;
}

export function authenticatorsRule(names: readonly string[]): Rule {
  return simpleRule(
    `authenticators ${listed(names)}`,
    [['identity', 'authenticator']],
    NO_IDENTITY,
    ({ identity }) => identity && names.includes(identity.authenticator),
  );
}

function holdsRule(field: 'roles' | 'scopes', how: 'any' | 'all', wanted: readonly string[]): Rule {
  // One miss settles `all`, and one hit settles `any`.
  const settling = how === 'any';
  const label = `${field} ${wanted.length > 1 ? `${how} of ` : ''}${listed(wanted)}`;
  const rule = simpleRule(label, [['identity', field]], NO_IDENTITY, ({ identity }) => {
    if (!identity) return undefined;
    const held = identity[field];
    for (const item of wanted) if (held.includes(item) === settling) return settling;
    return !settling;
  });
  if (field === 'roles') return rule;
  const scopesToAsk = (held: readonly string[]): readonly string[] =>
    how === 'all' ? wanted : [...wanted.filter((scope) => held.includes(scope)), ...wanted].slice(0, 1);
  return { ...rule, scopesToAsk };
}

export function selectionRule(field: 'roles' | 'scopes', selection: NonNullable<PolicyLevel['roles']>): Rule {
  if (Array.isArray(selection)) return holdsRule(field, field === 'roles' ? 'any' : 'all', selection);
  const { any, all } = selection;
  const rules = [any && holdsRule(field, 'any', any), all && holdsRule(field, 'all', all)];
  return allOf(rules.filter((rule) => rule !== undefined));
}

/** Values compare as text: some issuers write `"true"` or `"3"`, and `${VAR}` gives nothing else. */
export function claimRule(claim: string, values: readonly (string | number | boolean)[]): Rule {
  const wanted = new Set(values.map(String));
  const fits = (value: unknown): boolean => typeof value !== 'object' && wanted.has(String(value));
  return simpleRule(
    `claim ${claim} in ${listed(values)}`,
    [['identity', 'claims', claim]],
    'the caller has no such claim',
    ({ identity }) => {
      const value = identity && Object.hasOwn(identity.claims, claim) ? identity.claims[claim] : undefined;
      if (value === undefined || value === null) return undefined;
      return Array.isArray(value) ? value.some(fits) : fits(value);
    },
  );
}

export function peersRule(patterns: readonly string[]): Rule {
  const matches = peerMatcher(patterns);
  return simpleRule(
    `peers ${listed(patterns)}`,
    [['request', 'peer']],
    'the connection has no mTLS peer',
    ({ request }) => (request.peer ? matches(request.peer) : undefined),
  );
}

const MAX_NETWORKS_NAMED = 8;

export function networksRule(networks: readonly Network[]): Rule {
  const names = networks.slice(0, MAX_NETWORKS_NAMED).map(([address, length]) => `${address}/${length}`);
  return simpleRule(
    `networks ${listed(networks.length > names.length ? [...names, '…'] : names)}`,
    [['request', 'ip']],
    'the client address is unknown; see trustedProxies',
    ({ client }) => (client.ip ? inNetworks(client.ip, networks) : undefined),
  );
}
