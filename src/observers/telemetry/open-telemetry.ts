import {
  type ContextManager,
  propagation,
  ROOT_CONTEXT,
  SpanKind,
  type TextMapGetter,
  type Tracer,
  trace,
} from '@opentelemetry/api';
import { type LogAttributes, logs, SeverityNumber } from '@opentelemetry/api-logs';
import { core, NodeSDK, resources } from '@opentelemetry/sdk-node';
import { endsWithin } from '../../common/maybe-promise.js';
import { packageVersion } from '../../common/package-files.js';
import type { EmitEvent, Log } from '../../core/environment.js';
import { CHECK_SPAN_NAME, RecordedCheck } from './check-span.js';
import {
  type CallMetadata,
  type ExportedSignals,
  followTrace,
  isUnsampled,
  type Tracing,
  traceparentOf,
} from './check-trace.js';
import { logExporting, traceExporting } from './otlp-exporters.js';

const LAST_EXPORT_MS = 3000;
const EXPORT_WARNING_INTERVAL_MS = 60_000;
/** Envoy's tracers put one of these in the call's metadata. */
const CONTEXT_KEYS = ['traceparent', 'b3', 'x-b3-traceid', 'uber-trace-id'];

const fromMetadata: TextMapGetter<CallMetadata> = {
  keys: () => [],
  get: (metadata, key) => metadata.get(key)[0]?.toString(),
};
const fromHeaders: TextMapGetter<ReadonlyMap<string, string>> = {
  keys: () => [],
  get: (headers, key) => headers.get(key),
};

/** The SDK's own manager turns on async hooks, which slow every promise. */
const NO_CONTEXT_TRACKING: ContextManager = {
  active: () => ROOT_CONTEXT,
  with: (_context, work, self, ...args) => work.apply(self, args),
  bind: (_context, target) => target,
  enable: () => NO_CONTEXT_TRACKING,
  disable: () => NO_CONTEXT_TRACKING,
};

function spanStarter(tracer: Tracer): Tracing['begin'] {
  const { OTEL_TRACES_SAMPLER: sampler, OTEL_PROPAGATORS: propagators } = process.env;
  const obeysTraceparent =
    (!sampler || sampler.startsWith('parentbased_')) &&
    (!propagators || propagators.includes('tracecontext'));
  return (metadata, headers) => {
    // Most requests are not sampled, and the SDK would spend microseconds to find that out.
    const traceparent = obeysTraceparent ? traceparentOf(metadata, headers) : undefined;
    if (traceparent && isUnsampled(traceparent)) return undefined;

    const parent = CONTEXT_KEYS.some((key) => metadata.get(key).length > 0)
      ? propagation.extract(ROOT_CONTEXT, metadata, fromMetadata)
      : propagation.extract(ROOT_CONTEXT, headers, fromHeaders);
    const span = tracer.startSpan(CHECK_SPAN_NAME, { kind: SpanKind.SERVER }, parent);
    return span.isRecording()
      ? { traceId: span.spanContext().traceId, span: new RecordedCheck(tracer, span) }
      : undefined;
  };
}

function eventEmitter(version: string): EmitEvent {
  const logger = logs.getLogger('postern', version);
  return (eventName, timestamp, attributes) =>
    logger.emit({
      eventName,
      timestamp,
      body: eventName,
      severityNumber: SeverityNumber.INFO,
      attributes: attributes as LogAttributes,
    });
}

function warnOfFailedExports(log: Log): void {
  let nextWarning = 0;
  core.setGlobalErrorHandler((error) => {
    if (Date.now() < nextWarning) return;
    nextWarning = Date.now() + EXPORT_WARNING_INTERVAL_MS;
    log.warn(
      { error: typeof error === 'string' ? error : error.message || error.code },
      'telemetry could not be exported',
    );
  });
}

export function startOpenTelemetry(signals: ExportedSignals, log: Log): Tracing {
  const version = packageVersion();
  warnOfFailedExports(log);
  const sdk = new NodeSDK({
    // OTEL_SERVICE_NAME and OTEL_RESOURCE_ATTRIBUTES override these.
    resource: resources
      .defaultResource()
      .merge(resources.resourceFromAttributes({ 'service.name': 'postern', 'service.version': version })),
    // The default detectors add the command line, which is not telemetry's business.
    ...(process.env.OTEL_NODE_RESOURCE_DETECTORS
      ? {}
      : { resourceDetectors: [resources.envDetector, resources.hostDetector] }),
    contextManager: NO_CONTEXT_TRACKING,
    metricReaders: [],
    ...(signals.traces ? traceExporting() : { spanProcessors: [] }),
    ...(signals.logs ? logExporting() : { logRecordProcessors: [] }),
  });
  sdk.start();
  return {
    begin: signals.traces ? spanStarter(trace.getTracer('postern', version)) : followTrace,
    emitEvent: signals.logs ? eventEmitter(version) : undefined,
    async close() {
      await endsWithin(sdk.shutdown(), LAST_EXPORT_MS);
    },
  };
}
