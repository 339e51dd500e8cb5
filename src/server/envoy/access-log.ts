import type { handleClientStreamingCall } from '@grpc/grpc-js';
import type { Compiled } from '../../compile/compile.js';
import type { DecisionReporter } from '../../observers/telemetry/decision-reporter.js';

interface Duration {
  readonly seconds?: number;
  readonly nanos?: number;
}

interface Struct {
  readonly fields?: Readonly<Record<string, { readonly stringValue?: string } | undefined>>;
}

interface LogEntry {
  readonly commonProperties?: {
    readonly metadata?: { readonly filterMetadata?: Readonly<Record<string, Struct | undefined>> };
    readonly duration?: Duration;
    readonly timeToLastDownstreamTxByte?: Duration;
    readonly intermediateLogEntry?: boolean;
    readonly accessLogType?: number;
  };
  readonly response?: {
    readonly responseCode?: { readonly value?: number };
    readonly responseCodeDetails?: string;
  };
}

interface LogMessage {
  readonly httpLogs?: { readonly logEntry?: readonly LogEntry[] };
}

/** NotSet and DownstreamEnd: the other types are written while the request is still going. */
const FINAL_TYPES = [0, 6];
const EXT_AUTHZ_FILTER = 'envoy.filters.http.ext_authz';

/** Envoy's `AccessLogService`, from which postern learns when and how the requests that it allowed have ended. */
export class AccessLogService {
  readonly #live: { readonly current: Compiled };
  readonly #reporter: DecisionReporter;
  readonly #openStreams = new Set<() => void>();

  constructor(live: { readonly current: Compiled }, reporter: DecisionReporter) {
    this.#live = live;
    this.#reporter = reporter;
  }

  readonly streamAccessLogs: handleClientStreamingCall<LogMessage, object> = (call, respond) => {
    const end = (): void => {
      if (this.#openStreams.delete(end)) respond(null, {});
    };
    this.#openStreams.add(end);
    call.on('data', (message: LogMessage) => {
      for (const entry of message.httpLogs?.logEntry ?? []) this.#ended(entry);
    });
    for (const event of ['end', 'error', 'cancelled']) call.on(event, end);
  };

  /** Envoy never ends a stream, and an open one would hold up shutdown. */
  endStreams(): void {
    for (const end of this.#openStreams) end();
  }

  #ended({ commonProperties: common, response }: LogEntry): void {
    const ours = common?.metadata?.filterMetadata?.[EXT_AUTHZ_FILTER]?.fields;
    const decisionId = ours?.decisionId?.stringValue;
    if (
      !common ||
      !decisionId ||
      common.intermediateLogEntry ||
      !FINAL_TYPES.includes(common.accessLogType ?? 0)
    )
      return;
    const configuration = this.#live.current;
    const lease = ours.lease?.stringValue;
    if (lease) configuration.release(lease);
    if (response?.responseCodeDetails === 'ext_authz_denied') return;
    const duration = common.duration ?? common.timeToLastDownstreamTxByte;
    this.#reporter.reportCompletion(configuration, {
      decisionId,
      route: ours.route?.stringValue,
      status: response?.responseCode?.value,
      details: response?.responseCodeDetails,
      durationMs: duration && (duration.seconds ?? 0) * 1000 + (duration.nanos ?? 0) / 1e6,
    });
  }
}
