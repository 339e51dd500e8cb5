import { isMap } from '../../common/values.js';
import type { Compiled } from '../../compile/compile.js';
import type { Setting } from '../../config/setting.js';
import { mcpEntryName } from '../../core/mcp.js';
import type { CaseRun } from './test-snapshot.js';

export interface CoverageCount {
  readonly total: number;
  readonly unreached: readonly string[];
}

/** The uses of named policies that no explanation shows. */
export interface PolicyUses {
  /** By limit, those that choose its tier. */
  readonly tiers: ReadonlyMap<string, ReadonlySet<string>>;
  /** Those that guard the HTTP API, which no case can ask. */
  readonly api: ReadonlySet<string>;
  /** The baseline's, which a service need not use. */
  readonly baseline: ReadonlySet<string>;
}

function namesIn(policy: unknown, definitions: Setting, names = new Set<string>()): Set<string> {
  if (typeof policy === 'string')
    return names.has(policy) ? names : namesIn(definitions.at(policy).value, definitions, names.add(policy));
  const inner: unknown = isMap(policy) ? [policy.anyOf, policy.allOf, policy.not] : policy;
  if (Array.isArray(inner)) for (const each of inner) namesIn(each, definitions, names);
  return names;
}

export function policyUsesOf(root: Setting, apiRequire: unknown): PolicyUses {
  const definitions = root.at('policies');
  const ofTiers = (tiers: Setting): Set<string> =>
    namesIn(
      tiers.items().map((tier) => tier.at('if').value),
      definitions,
    );
  const limits = root.at('limits').entries();
  return {
    tiers: new Map(limits.map(([name, limit]) => [name, ofTiers(limit.at('tiers'))])),
    api: namesIn(apiRequire, definitions),
    baseline: new Set(definitions.entries().flatMap(([name, { inBaseline }]) => (inBaseline ? name : []))),
  };
}

/** The routes that cases were routed to, and the named policies that were evaluated for them. */
export class Coverage {
  readonly #routes = new Set<string | undefined>();
  readonly #policies = new Set<string>();
  readonly #uses: PolicyUses;

  constructor(uses: PolicyUses) {
    this.#uses = uses;
  }

  add({ decision, explanation }: CaseRun): void {
    const { route, mcp } = decision;
    this.#routes.add(route);
    if (route !== undefined && mcp?.key !== undefined) this.#routes.add(mcpEntryName(route, mcp));
    for (const { stage, name } of explanation) {
      if (name === undefined) continue;
      if (stage === 'policy') this.#policies.add(name);
      if (stage === 'limit')
        for (const policy of this.#uses.tiers.get(name) ?? []) this.#policies.add(policy);
    }
  }

  of({ routes, policies }: Compiled): { routes: CoverageCount; policies: CoverageCount } {
    const count = (names: readonly string[], reached: ReadonlySet<string | undefined>): CoverageCount => ({
      total: names.length,
      unreached: names.filter((name) => !reached.has(name)),
    });
    const routeNames = routes
      .flatMap(({ route }) => [route, ...(route.mcp?.entries ?? []).map((entry) => entry.route)])
      .map(({ name }) => name);
    const policyNames = policies.names.filter(
      (name) => this.#policies.has(name) || !(this.#uses.api.has(name) || this.#uses.baseline.has(name)),
    );
    return { routes: count(routeNames, this.#routes), policies: count(policyNames, this.#policies) };
  }
}
