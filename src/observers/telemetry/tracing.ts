import type { Log } from '../../core/environment.js';
import { followTrace, type Tracing } from './check-trace.js';

export type { Tracing };

function isExported(signal: 'TRACES' | 'LOGS'): boolean {
  const { env } = process;
  if (env.OTEL_SDK_DISABLED?.trim().toLowerCase() === 'true') return false;
  const exporter = env[`OTEL_${signal}_EXPORTER`]?.trim();
  if (exporter) return exporter !== 'none';
  return Boolean(env.OTEL_EXPORTER_OTLP_ENDPOINT || env[`OTEL_EXPORTER_OTLP_${signal}_ENDPOINT`]);
}

/** Follows the standard OTEL_* variables. The SDK is slow to load, so it is loaded only if they name an exporter. */
export async function startTracing(log: Log): Promise<Tracing> {
  const signals = { traces: isExported('TRACES'), logs: isExported('LOGS') };
  if (!signals.traces && !signals.logs)
    return { begin: followTrace, emitEvent: undefined, close: async () => undefined };
  return (await import('./open-telemetry.js')).startOpenTelemetry(signals, log);
}
