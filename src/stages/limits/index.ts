import type { Build } from '../../config/build.js';
import { Catalog } from '../../config/catalog.js';
import type { RouteSettings } from '../../config/route-settings.js';
import type { Setting } from '../../config/setting.js';
import type { RouteLimits } from '../../core/snapshot.js';
import { type Counters, type Expiring, ExpiringMap, warnOfEviction } from '../../stores/counters/index.js';
import { MAX_CONCURRENCY_LIMITS } from './lease.js';
import { compileLimit, type Limit, type LimitParts } from './limit.js';
import { Queues } from './queues.js';
import { type Runtime, releasing, routeLimits } from './route-limits.js';
import { limitNames } from './schema.js';
import { type LimitTerms, limitTermsSchema } from './terms.js';

export { limitRouteShape, limitSchema } from './schema.js';

/** Past this, further addresses still get their 429s, but are not kept from lookups. */
const MAX_FAILING_ADDRESSES = 20_000;

/** It holds the file's settings: keep only `release` and what `forRoute` gives. */
export interface Limits {
  readonly terms: readonly LimitTerms[];
  /** Undefined if the route has none. */
  forRoute(route: RouteSettings): RouteLimits | undefined;
  /** Frees the slots that a lease names, whichever replica took them. */
  readonly release: (lease: string) => void;
  /** After the routes: a limit in use that counts by address, as `by: ip` does, or `by: caller` on a public route. */
  countedByAddress(): Setting | undefined;
  warnOfUnused(): void;
}

export interface LimitsParts extends Omit<LimitParts, 'metrics'> {
  readonly build: Build;
  readonly counters: Counters;
  /** Whether the `counters` section says so. A command counts in memory all the same. */
  readonly hasRedis: boolean;
  /** The configuration's `enforce`. */
  readonly enforce?: boolean;
}

function runtimeOf({ build, counters, enforce = true }: LimitsParts): Runtime {
  const { metrics, clock } = build;
  return {
    counters,
    clock,
    enforce,
    queues: build.keep(['limit queues'], () => new Queues(metrics)),
    // A command counts nothing, so one of its requests must not mark the address of the next.
    failing: build.keep(
      ['failing addresses', counters],
      () => new ExpiringMap<Expiring>(build.serving ? MAX_FAILING_ADDRESSES : 0),
    ),
  };
}

/** Level by level, so that a route can take back a limit that its group skips. */
function limitsOn({ levels }: RouteSettings, section: Setting, catalog: Catalog<Limit>): Limit[] {
  const namesIn = (list: Setting): Setting[] => {
    if (list.present) list.parse(limitNames);
    return list.value === false ? [] : list.items().filter(({ value }) => typeof value === 'string');
  };
  const skipsFrom = levels.findLastIndex((level) => level.at('skipLimits').value === false);
  const chosen = new Map<unknown, Limit>();
  for (const [depth, level] of levels.entries()) {
    if (level.at('limits').value === false) chosen.clear();
    for (const reference of namesIn(level.at('limits'))) {
      const limit = catalog.find(reference);
      if (limit) chosen.set(limit.name, limit);
    }
    for (const reference of namesIn(level.at('skipLimits'))) {
      // Looked up only to report it: skipping a limit is no use of it.
      if (!section.has(String(reference.value))) catalog.find(reference);
      if (depth > skipsFrom) chosen.delete(reference.value);
    }
  }
  return [...chosen.values()];
}

export function compileLimits(section: Setting, parts: LimitsParts): Limits {
  const { build, counters, hasRedis } = parts;
  const runtime = runtimeOf(parts);
  const catalog = new Catalog('limit', section, (definition, name) =>
    compileLimit(definition, name, { ...parts, metrics: build.metrics }),
  );
  const all = [...catalog.all().values()];
  const quotas = all.filter(({ meter }) => meter.calendar);
  if (quotas.length > 0) warnOfEviction(counters, build, 'a quota starts again from zero');
  for (const { name } of hasRedis ? [] : quotas)
    section.at(name).warn('is counted in memory, so each restart resets it; set `counters.url` to a Redis');
  const countsPerPod = build.serving && !counters.shared && !!process.env.KUBERNETES_SERVICE_HOST;
  const compiled = new Map<string, RouteLimits>();
  let byAddress: Limit | undefined;

  return {
    terms: all.map((limit) => limitTermsSchema.parse(limit)),
    forRoute(route) {
      const limits = limitsOn(route, section, catalog);
      if (limits.length === 0) return undefined;
      if (limits.filter(({ meter }) => meter.algorithm === 'concurrency').length > MAX_CONCURRENCY_LIMITS) {
        route
          .merged('limits')
          .mistake(`a route may have at most ${MAX_CONCURRENCY_LIMITS} concurrency limits`);
      }
      if (countsPerPod) {
        section.warn(
          'are counted in memory, so each pod allows the whole amount; set `counters.url` to share them',
        );
      }
      byAddress ??= limits.find(({ by }) => by === 'ip' || (by === 'caller' && route.isPublic));
      const names = limits.map(({ name }) => name).join(' ');
      if (!compiled.has(names)) compiled.set(names, routeLimits(limits, runtime));
      return compiled.get(names);
    },
    release: releasing(runtime),
    countedByAddress: () => byAddress && section.at(byAddress.name),
    warnOfUnused: () => catalog.warnOfUnused(),
  };
}
