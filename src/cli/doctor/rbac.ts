// Which ports an RBAC rule covers. A rule about anything but the port may or may not match a request.
import { isMap, valueAt } from '../../common/values.js';
import type { Rbac, RbacRules, StringMatcher } from './envoy.js';
import { ALL_PORTS, NO_PORTS, type Ports, portRange, portsOf } from './ports.js';
import { matches } from './string-matcher.js';

interface Coverage {
  /** The ports on which every request matches. */
  readonly always: Ports;
  /** Those on which some request may. */
  readonly ever: Ports;
}

const UNKNOWN: Coverage = { always: NO_PORTS, ever: ALL_PORTS };

function exactly(ports: Ports): Coverage {
  return { always: ports, ever: ports };
}

function allOf(parts: readonly Coverage[]): Coverage {
  return parts.reduce((a, b) => ({ always: a.always & b.always, ever: a.ever & b.ever }), exactly(ALL_PORTS));
}

function anyOf(parts: readonly Coverage[]): Coverage {
  return parts.reduce((a, b) => ({ always: a.always | b.always, ever: a.ever | b.ever }), exactly(NO_PORTS));
}

/** A permission or a principal: they differ only in the names of their combinators. */
function coverageOf(rule: unknown): Coverage {
  if (!isMap(rule)) return UNKNOWN;
  const all = valueAt(rule, ['and_rules', 'rules']) ?? valueAt(rule, ['and_ids', 'ids']);
  const some = valueAt(rule, ['or_rules', 'rules']) ?? valueAt(rule, ['or_ids', 'ids']);
  const negated = rule.not_rule ?? rule.not_id;
  const range = rule.destination_port_range;
  if (rule.any === true) return exactly(ALL_PORTS);
  if (Array.isArray(all)) return allOf(all.map(coverageOf));
  if (Array.isArray(some)) return anyOf(some.map(coverageOf));
  if (rule.destination_port !== undefined) return exactly(portsOf([Number(rule.destination_port)]));
  if (isMap(range)) return exactly(portRange(Number(range.start), Number(range.end)));
  if (!negated) return UNKNOWN;
  const { always, ever } = coverageOf(negated);
  return { always: ALL_PORTS & ~ever, ever: ALL_PORTS & ~always };
}

function policyCoverage(policy: RbacRules['policies'][string]): Coverage {
  const parts = [policy.permissions, policy.principals].map((rules) => anyOf(rules.map(coverageOf)));
  return allOf(policy.condition || policy.checked_condition ? [...parts, UNKNOWN] : parts);
}

/** The ports on which the filter refuses every request. */
export function refusedPorts({ rules, matcher }: Rbac): Ports {
  if (!rules || matcher) return NO_PORTS;
  const { always, ever } = anyOf(Object.values(rules.policies).map(policyCoverage));
  if (rules.action === 'DENY') return always;
  return rules.action === 'ALLOW' ? ALL_PORTS & ~ever : NO_PORTS;
}

/**
 * The ports on which the shadow policy that Envoy reports always has a name that `wanted` matches.
 * Envoy reports the first that matches the request, in the order of their names.
 */
export function shadowedPorts({ shadow_rules, shadow_matcher }: Rbac, wanted: StringMatcher): Ports {
  if (!shadow_rules || shadow_matcher) return NO_PORTS;
  let [covered, takenByOthers] = [NO_PORTS, NO_PORTS];
  for (const [name, policy] of Object.entries(shadow_rules.policies).sort(([a], [b]) => (a < b ? -1 : 1))) {
    const { always, ever } = policyCoverage(policy);
    if (matches(wanted, name)) covered |= always & ~takenByOthers;
    else takenByOthers |= ever;
  }
  return covered;
}

/** Istio turns a CUSTOM policy whose provider it cannot use into DENY rules with this in their names. */
export function deniesForBadProvider({ rules }: Rbac): boolean {
  return Object.keys(rules?.policies ?? {}).some((name) => name.includes('deny-due-to-bad-CUSTOM-action'));
}
