import { messageOf } from '../../common/errors.js';
import type { Masking } from '../../common/masking.js';
import {
  type Counter,
  type Family,
  type Histogram,
  MAX_SERIES_PER_METRIC,
  type Metrics,
} from '../../common/metrics.js';
import type { Decision, Observer } from '../../core/decision.js';
import type { CheckTrace } from './check-trace.js';
import { decisionLine } from './decision-line.js';
import type { LogSettings } from './log-settings.js';
import type { Logger } from './logger.js';
import { type ReplaySource, replayInputs } from './replay-inputs.js';

const LATENCY_BOUNDS = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5,
];

/** The part of a configuration that says what follows a decision. */
export interface Reporting extends ReplaySource {
  readonly logSettings: LogSettings;
  readonly masking: Masking;
  readonly observers: readonly Observer[];
}

/** How an allowed request ended, by Envoy's access log. */
export interface Completion {
  readonly decisionId: string;
  readonly route: string | undefined;
  /** Absent if the client left first. */
  readonly status: number | undefined;
  readonly details: string | undefined;
  readonly durationMs: number | undefined;
}

/** Everything that follows a decision: metrics, its log line, its span, and the configuration's observers. */
export class DecisionReporter {
  readonly #logger: Logger;
  readonly #decisions: Family<Counter>;
  readonly #shadowed: Family<Counter>;
  readonly #mcpCalls: Family<Counter>;
  readonly #latency: Histogram;
  /** By route, to spare the usual request the joining of labels. */
  readonly #allowed = new Map<string, Counter>();

  constructor(logger: Logger, metrics: Metrics) {
    this.#logger = logger;
    this.#decisions = metrics.counter(
      'postern_decisions_total',
      'Decisions, by route and by denial code, "allowed" or "answered".',
      ['route', 'code'],
    );
    this.#shadowed = metrics.counter('postern_shadow_denials_total', 'Denials that were only reported.', [
      'route',
      'code',
    ]);
    this.#mcpCalls = metrics.counter(
      'postern_mcp_calls_total',
      'Uses of MCP tools, prompts and resources, by the key that lists them and by denial code or "allowed".',
      ['route', 'kind', 'name', 'code'],
    );
    this.#latency = metrics.histogram(
      'postern_decision_duration_seconds',
      'Time from a Check to its reply.',
      LATENCY_BOUNDS,
    );
  }

  /** Never throws: the reply has gone already. */
  report(reporting: Reporting, decision: Decision, durationMs: number, trace: CheckTrace | undefined): void {
    const { logSettings, masking, observers } = reporting;
    const { allowed, code, shadow, mcp, route = '' } = decision;
    try {
      (allowed ? this.#allowedOn(route) : this.#decisions.with(route, code ?? 'answered')).add();
      if (shadow) this.#shadowed.with(route, shadow.code).add();
      if (mcp?.kind)
        this.#mcpCalls.with(route, mcp.kind, mcp.key ?? '', code ?? (allowed ? 'allowed' : 'answered')).add();
      this.#latency.observe(durationMs / 1000);
      if (logSettings.decisions === 'all' || (logSettings.decisions === 'denied' && (code || shadow))) {
        const line = decisionLine(decision, masking, durationMs, trace?.traceId);
        if (logSettings.replay) line.replay = replayInputs(reporting, decision, line);
        this.#logger.writeRequestLine(line, 'decision');
      }
      trace?.span?.end(decision, masking);
      for (const observe of observers) observe(decision, trace?.traceId);
    } catch (error) {
      this.#logger.log.error(
        { decisionId: decision.id, error: messageOf(error) },
        'a decision could not be reported',
      );
    }
  }

  reportCompletion({ logSettings }: Reporting, completion: Completion): void {
    if (logSettings.decisions === 'all') this.#logger.writeRequestLine({ ...completion }, 'completed');
  }

  #allowedOn(route: string): Counter {
    let counter = this.#allowed.get(route);
    if (!counter) {
      counter = this.#decisions.with(route, 'allowed');
      if (this.#allowed.size < MAX_SERIES_PER_METRIC) this.#allowed.set(route, counter);
    }
    return counter;
  }
}
