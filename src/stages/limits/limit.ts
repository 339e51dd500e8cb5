import type { Masking } from '../../common/masking.js';
import type { Counter, Metrics } from '../../common/metrics.js';
import { isMap } from '../../common/values.js';
import type { Expressions } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import type { Context } from '../../core/context.js';
import type { TextExpression } from '../../core/snapshot.js';
import type { Charge, Meter } from '../../stores/counters/index.js';
import { COUNTED_BY, type CountedBy, countedByExpression } from './counted-by.js';
import { type LimitSettings, MAX_CONCURRENCY, MAX_REQUESTS } from './schema.js';
import { type LimitTerms, meterOf, readLimit } from './terms.js';
import { compileTier, quotaUnder, type Tier } from './tiers.js';

/** A named limit, compiled. */
export interface Limit extends LimitTerms {
  readonly meter: Meter;
  readonly countedBy: CountedBy;
  readonly masking: Masking;
  readonly countsOnlyAllowed: boolean;
  readonly tiers: readonly Tier[];
  readonly queue: LimitSettings['queue'];
  readonly refusals: Counter;
  readonly fallbacks: Counter;
}

export interface LimitCharge extends Charge {
  readonly limit: Limit;
  readonly tier: Tier | undefined;
  readonly countedBy: CountedBy;
}

export function chargeFor(limit: Limit, context: Context, countedBy = limit.countedBy): LimitCharge {
  const { meter, requests, burst } = limit;
  const key = countedBy.key(context);
  for (const tier of limit.tiers) {
    const found = quotaUnder(tier, context);
    if (found === undefined) continue;
    const quota = Math.min(found, meter.algorithm === 'concurrency' ? MAX_CONCURRENCY : MAX_REQUESTS);
    return { meter, key, quota, capacity: quota && (tier.burst ?? burst ?? quota), limit, tier, countedBy };
  }
  return { meter, key, quota: requests, capacity: burst ?? requests, limit, tier: undefined, countedBy };
}

export interface LimitParts {
  readonly expressions: Expressions;
  /** What an expression reads. */
  readonly pathsOf: (expression: TextExpression) => readonly (readonly string[])[];
  readonly masking: Masking;
  readonly metrics: Metrics;
}

export function compileLimit(
  definition: Setting,
  name: string,
  { expressions, pathsOf, masking, metrics }: LimitParts,
): Limit | undefined {
  const read = readLimit(definition, name);
  const tiers = definition
    .at('tiers')
    .items()
    .flatMap((tier, index) => (isMap(tier.value) && compileTier(tier, index, expressions)) || []);
  const expr = definition.at('by').at('expr');
  const expression = typeof expr.value === 'string' ? expressions.text(expr) : undefined;
  if (!read) return undefined;

  const { terms, written } = read;
  const { mode = 'enforce', segments, onError } = written;
  const countedBy =
    terms.by === 'expression'
      ? expression && countedByExpression(expression, pathsOf(expression), masking)
      : COUNTED_BY[terms.by];
  if (!countedBy) return undefined;
  const meter = meterOf(terms, { segments, onError, shadow: mode === 'shadow' });
  return {
    ...terms,
    meter,
    countedBy,
    masking,
    countsOnlyAllowed: written.count === 'allowed',
    tiers,
    queue: meter.shadow ? undefined : written.queue,
    refusals: metrics
      .counter('postern_limit_refusals_total', 'Requests that were over a limit.', ['limit', 'mode'])
      .with(name, mode),
    fallbacks: metrics
      .counter('postern_limit_fallbacks_total', 'Requests decided by onError.', ['limit', 'action'])
      .with(name, meter.onError),
  };
}
