import type { Masking } from '../../common/masking.js';
import type { Decision } from '../../core/decision.js';
import type { EmitEvent, Span } from '../../core/environment.js';

/** gRPC metadata. */
export interface CallMetadata {
  get(key: string): readonly (string | Buffer)[];
}

export interface CheckSpan extends Span {
  end(decision: Decision, masking: Masking): void;
}

/** The sampled trace that a Check belongs to. It has a span of postern's only if traces are exported. */
export interface CheckTrace {
  readonly traceId: string;
  readonly span: CheckSpan | undefined;
}

export interface Tracing {
  begin(metadata: CallMetadata, headers: ReadonlyMap<string, string>): CheckTrace | undefined;
  readonly emitEvent: EmitEvent | undefined;
  /** Exports what is still waiting. */
  close(): Promise<void>;
}

export interface ExportedSignals {
  readonly traces: boolean;
  readonly logs: boolean;
}

const SAMPLED = /^00-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f][13579bdf]$/;
const TRACEPARENT_LENGTH = 55;

/**
 * Envoy's tracer names its own span in the call's metadata; the headers hold only what the caller sent.
 * The text is not checked.
 */
export function traceparentOf(
  metadata: CallMetadata,
  headers: ReadonlyMap<string, string>,
): string | undefined {
  return metadata.get('traceparent')[0]?.toString() ?? headers.get('traceparent');
}

/** With no exporter, log lines still name the caller's trace. */
export function followTrace(
  metadata: CallMetadata,
  headers: ReadonlyMap<string, string>,
): CheckTrace | undefined {
  const traceparent = traceparentOf(metadata, headers);
  if (!traceparent || isUnsampled(traceparent) || !SAMPLED.test(traceparent)) return undefined;
  return { traceId: traceparent.slice(3, 35), span: undefined };
}

/** A quick look, which settles most requests. */
export function isUnsampled(traceparent: string): boolean {
  return traceparent.length === TRACEPARENT_LENGTH && traceparent.endsWith('-00');
}
