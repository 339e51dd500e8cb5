import type { Counter, Metrics } from '../common/metrics.js';

/** Milliseconds since 1970. */
export type Clock = () => number;

export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

export type Log = Readonly<
  Record<LogLevel, (fields: Readonly<Record<string, unknown>>, message: string) => void>
>;

const discard = (): void => undefined;

export const silentLog: Log = { debug: discard, info: discard, warn: discard, error: discard };

/** Exports an OpenTelemetry log record. The attributes must be masked already. */
export type EmitEvent = (name: string, time: number, attributes: Readonly<Record<string, unknown>>) => void;

/** A span that is being recorded. Requests that are not sampled have none. */
export interface Span {
  /** Runs `work` inside a child span. */
  child<T>(
    name: string,
    attributes: Readonly<Record<string, string | number>>,
    work: () => Promise<T>,
  ): Promise<T>;
}

export function traced<T>(
  span: Span | undefined,
  name: string,
  attributes: Readonly<Record<string, string | number>>,
  work: () => Promise<T>,
): Promise<T> {
  return span ? span.child(name, attributes, work) : work();
}

export interface CacheMeter {
  readonly hits: Counter;
  readonly misses: Counter;
}

export function cacheMeter(metrics: Metrics, cache: string): CacheMeter {
  const lookups = metrics.counter('postern_cache_lookups_total', 'Cache lookups.', ['cache', 'result']);
  return { hits: lookups.with(cache, 'hit'), misses: lookups.with(cache, 'miss') };
}

export function storeErrors(metrics: Metrics, store: 'counters' | 'records'): Counter {
  return metrics
    .counter('postern_store_errors_total', 'Calls to a store that failed.', ['store'])
    .with(store);
}
