// A limit as plain data: enough to find and read its counts without the service's policies or files.
import * as z from 'zod';
import type { Setting } from '../../config/setting.js';
import { CALENDAR_UNITS, Calendar } from '../../stores/counters/calendar.js';
import { ALGORITHMS, type Algorithm, createMeter, type Meter } from '../../stores/counters/index.js';
import { type LimitSettings, limitSchema, MAX_CONCURRENCY } from './schema.js';

const DEFAULT_LEASE_MS = 60_000;

export const limitTermsSchema = z.object({
  name: z.string(),
  algorithm: z.enum(ALGORITHMS),
  per: z
    .union([z.int(), z.enum(CALENDAR_UNITS)])
    .describe('In milliseconds, except for `calendar`. For `concurrency`, the lease.'),
  zone: z.string().optional(),
  requests: z.int(),
  burst: z.int().optional(),
  by: z.enum(['caller', 'ip', 'peer', 'global', 'expression']),
  hasTiers: z.boolean(),
  inBaseline: z.boolean(),
});

export type LimitTerms = z.output<typeof limitTermsSchema>;

const ONLY_FOR: Readonly<Record<string, Algorithm>> = {
  segments: 'slidingWindow',
  burst: 'tokenBucket',
  lease: 'concurrency',
  zone: 'calendar',
};

function checkPeriod(definition: Setting, algorithm: Algorithm, per: LimitSettings['per']): void {
  const setting = definition.at('per');
  if (algorithm === 'concurrency') {
    for (const key of ['per', 'count'].filter((each) => definition.has(each)))
      definition.at(key).keyMistake('does not go with `concurrency`, which counts requests in progress');
  } else if (!setting.present) setting.mistake('is required');
  else if (algorithm === 'calendar' && typeof per === 'number')
    setting.mistake('must be day, week or month for `calendar`');
  else if (algorithm !== 'calendar' && typeof per === 'string')
    setting.mistake('needs `algorithm: calendar`; otherwise write a duration such as 1d');
}

function checkFit(definition: Setting, algorithm: Algorithm): void {
  for (const [key, owner] of Object.entries(ONLY_FOR)) {
    if (owner !== algorithm && definition.has(key))
      definition.at(key).keyMistake(`needs \`algorithm: ${owner}\``);
  }
  const tiers = definition.at('tiers').items();
  for (const tier of tiers) {
    if (algorithm !== 'tokenBucket' && tier.has('burst'))
      tier.at('burst').keyMistake('needs `algorithm: tokenBucket`');
  }
  if (algorithm !== 'concurrency') return;
  for (const requests of [definition, ...tiers].map((each) => each.at('requests'))) {
    if (typeof requests.value !== 'symbol' && Number(requests.value) > MAX_CONCURRENCY)
      requests.mistake(`must be at most ${MAX_CONCURRENCY} for \`concurrency\``);
  }
}

/** Undefined after reporting a mistake. */
export function readLimit(
  definition: Setting,
  name: string,
): { readonly terms: LimitTerms; readonly written: LimitSettings } | undefined {
  const written = definition.parse(limitSchema);
  if (!written) return undefined;
  const { algorithm = 'slidingWindow', by = 'caller', requests, burst } = written;
  // A misspelt algorithm is one mistake, not one for each setting that goes with it.
  if (written.algorithm || !definition.has('algorithm')) {
    checkPeriod(definition, algorithm, written.per);
    checkFit(definition, algorithm);
  }
  const per = algorithm === 'concurrency' ? (written.lease ?? DEFAULT_LEASE_MS) : written.per;
  if (per === undefined) return undefined;
  const terms = {
    ...{ name, algorithm, per, requests, burst },
    zone: algorithm === 'calendar' ? (written.zone ?? 'UTC') : undefined,
    by: typeof by === 'string' ? by : ('expression' as const),
    hasTiers: definition.at('tiers').items().length > 0,
    inBaseline: definition.inBaseline,
  };
  return { terms, written };
}

export function meterOf(
  { name, algorithm, per, zone = 'UTC' }: LimitTerms,
  options: Partial<Pick<Meter, 'segments' | 'onError' | 'shadow'>> = {},
): Meter {
  const period =
    typeof per === 'number' ? { periodMs: per } : { periodMs: 0, calendar: new Calendar(per, zone) };
  return createMeter(name, { algorithm, ...period, ...options });
}
