import type { Counter, Metrics } from '../../common/metrics.js';
import { isMap } from '../../common/values.js';
import type { Expressions } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import type { Context } from '../../core/context.js';
import { type Algorithm, type Charge, createMeter, type Meter } from '../../stores/counters/index.js';
import { expressionKey, KEY_OF, type KeyOf } from './counted-by.js';
import { type LimitSettings, limitSchema, MAX_CONCURRENCY, MAX_REQUESTS } from './schema.js';
import { compileTier, quotaUnder, type Tier } from './tiers.js';

const DEFAULT_LEASE_MS = 60_000;

/** A named limit, compiled. */
export interface Limit {
  readonly name: string;
  readonly inBaseline: boolean;
  readonly meter: Meter;
  readonly by: keyof typeof KEY_OF | 'expression';
  readonly keyOf: KeyOf;
  readonly requests: number;
  readonly burst: number | undefined;
  readonly tiers: readonly Tier[];
  readonly queue: LimitSettings['queue'];
  readonly refusals: Counter;
  readonly fallbacks: Counter;
}

export interface LimitCharge extends Charge {
  readonly limit: Limit;
  readonly tier: Tier | undefined;
}

export function chargeFor(limit: Limit, context: Context, key: string): LimitCharge {
  const { meter, requests, burst } = limit;
  for (const tier of limit.tiers) {
    const found = quotaUnder(tier, context);
    if (found === undefined) continue;
    const quota = Math.min(found, meter.algorithm === 'concurrency' ? MAX_CONCURRENCY : MAX_REQUESTS);
    return { meter, key, quota, capacity: quota && (tier.burst ?? burst ?? quota), limit, tier };
  }
  return { meter, key, quota: requests, capacity: burst ?? requests, limit, tier: undefined };
}

const ONLY_FOR: Readonly<Record<string, Algorithm>> = {
  segments: 'slidingWindow',
  burst: 'tokenBucket',
  lease: 'concurrency',
};

function checkFit(definition: Setting, algorithm: Algorithm): void {
  const isConcurrency = algorithm === 'concurrency';
  if (isConcurrency && definition.has('per')) {
    definition.at('per').keyMistake('does not go with `concurrency`, which counts requests in progress');
  }
  if (!isConcurrency && !definition.has('per')) definition.at('per').mistake('is required');
  for (const [key, owner] of Object.entries(ONLY_FOR)) {
    if (owner !== algorithm && definition.has(key))
      definition.at(key).keyMistake(`needs \`algorithm: ${owner}\``);
  }
  const tiers = definition.at('tiers').items();
  for (const tier of tiers) {
    if (algorithm !== 'tokenBucket' && tier.has('burst'))
      tier.at('burst').keyMistake('needs `algorithm: tokenBucket`');
  }
  for (const requests of [definition, ...tiers].map((each) => each.at('requests'))) {
    if (isConcurrency && typeof requests.value !== 'symbol' && Number(requests.value) > MAX_CONCURRENCY) {
      requests.mistake(`must be at most ${MAX_CONCURRENCY} for \`concurrency\``);
    }
  }
}

export function compileLimit(
  definition: Setting,
  name: string,
  { expressions, metrics }: { readonly expressions: Expressions; readonly metrics: Metrics },
): Limit | undefined {
  const written = definition.parse(limitSchema);
  const tiers = definition
    .at('tiers')
    .items()
    .flatMap((tier, index) => (isMap(tier.value) && compileTier(tier, index, expressions)) || []);
  const expr = definition.at('by').at('expr');
  const expression = typeof expr.value === 'string' ? expressions.text(expr) : undefined;
  if (!written) return undefined;

  const { algorithm = 'slidingWindow', by = 'caller', mode = 'enforce', segments, onError } = written;
  // A misspelt algorithm is one mistake, not one for each setting that goes with it.
  if (written.algorithm || !definition.has('algorithm')) checkFit(definition, algorithm);
  const periodMs = algorithm === 'concurrency' ? (written.lease ?? DEFAULT_LEASE_MS) : written.per;
  const keyOf = typeof by === 'string' ? KEY_OF[by] : expression && expressionKey(expression);
  if (periodMs === undefined || !keyOf) return undefined;
  const meter = createMeter(name, { algorithm, periodMs, segments, onError, shadow: mode === 'shadow' });
  return {
    name,
    inBaseline: definition.inBaseline,
    meter,
    by: typeof by === 'string' ? by : 'expression',
    keyOf,
    requests: written.requests,
    burst: written.burst,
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
