// The SDK's own exporters ignore the proxy variables and the system's certificate authorities.
import { readFileSync } from 'node:fs';
import { OTLPLogExporter as JsonLogExporter } from '@opentelemetry/exporter-logs-otlp-http';
import { OTLPLogExporter } from '@opentelemetry/exporter-logs-otlp-proto';
import { OTLPTraceExporter as JsonTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-proto';
import { core, logs, type NodeSDKConfiguration } from '@opentelemetry/sdk-node';
import { type Connector, connectorFor } from '../../common/http-agents.js';
import { proxyFor } from '../../common/proxy.js';

type Signal = 'TRACES' | 'LOGS';
type Exporting = Partial<NodeSDKConfiguration>;

function variable(signal: Signal, name: string): string | undefined {
  const own = core.getStringFromEnv(`OTEL_EXPORTER_OTLP_${signal}_${name}`);
  return (own ?? core.getStringFromEnv(`OTEL_EXPORTER_OTLP_${name}`))?.trim();
}

/** grpc-js reads only the lower-case variables, and would send a collector on loopback to the proxy too. */
function chooseGrpcProxy(signal: Signal, endpoint = 'http://localhost:4317'): void {
  const scheme = variable(signal, 'INSECURE') === 'true' ? 'http' : 'https';
  const url = endpoint.includes('://') ? endpoint : `${scheme}://${endpoint}`;
  if (!URL.canParse(url)) return;
  const { env } = process;
  const proxy = proxyFor(new URL(url));
  if (proxy) env.grpc_proxy ||= proxy;
  else env.no_grpc_proxy = [env.no_grpc_proxy, new URL(url).hostname].filter(Boolean).join();
}

/** Undefined where the SDK's own exporter is used: for gRPC, for other exporters, and for the default, localhost. */
function httpOptions(signal: Signal): { httpAgentOptions: () => Connector['agent'] } | undefined {
  if ((core.getStringFromEnv(`OTEL_${signal}_EXPORTER`)?.trim() ?? 'otlp') !== 'otlp') return undefined;
  const endpoint = variable(signal, 'ENDPOINT');
  if (variable(signal, 'PROTOCOL') === 'grpc') return void chooseGrpcProxy(signal, endpoint);
  if (endpoint === undefined || !URL.canParse(endpoint)) return undefined;
  // Called at the first export, so that an unreadable file fails the export and not postern's start.
  const httpAgentOptions = (): Connector['agent'] => {
    const [ca, cert, key] = ['CERTIFICATE', 'CLIENT_CERTIFICATE', 'CLIENT_KEY'].map((name) => {
      const file = variable(signal, name);
      return file && readFileSync(file, 'utf8');
    });
    return connectorFor(new URL(endpoint), ca || cert ? { ca, cert, key } : undefined).agent;
  };
  return { httpAgentOptions };
}

const isJson = (signal: Signal): boolean => variable(signal, 'PROTOCOL') === 'http/json';

export function traceExporting(): Exporting {
  const options = httpOptions('TRACES');
  return options
    ? { traceExporter: new (isJson('TRACES') ? JsonTraceExporter : OTLPTraceExporter)(options) }
    : {};
}

export function logExporting(): Exporting {
  const options = httpOptions('LOGS');
  if (!options) return {};
  const processor = new logs.BatchLogRecordProcessor({
    exporter: new (isJson('LOGS') ? JsonLogExporter : OTLPLogExporter)(options),
    maxQueueSize: core.getNumberFromEnv('OTEL_BLRP_MAX_QUEUE_SIZE'),
    scheduledDelayMillis: core.getNumberFromEnv('OTEL_BLRP_SCHEDULE_DELAY'),
    exportTimeoutMillis: core.getNumberFromEnv('OTEL_BLRP_EXPORT_TIMEOUT'),
    maxExportBatchSize: core.getNumberFromEnv('OTEL_BLRP_MAX_EXPORT_BATCH_SIZE'),
  });
  return { logRecordProcessors: [processor] };
}
