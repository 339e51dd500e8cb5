import type { Compiled } from '../../compile/compile.js';
import { decideAs } from '../../core/decide.js';
import type { Decision } from '../../core/decision.js';
import type { Denial } from '../../core/denial.js';
import { requestFromUrl } from '../../core/request-from-url.js';
import type { DecisionReporter } from '../../observers/telemetry/decision-reporter.js';
import { MAX_REFUSAL_BYTES, Refusal } from './gate/refusal.js';
import { buildReply } from './reply.js';

/** The Checks refused in this time share one decision. */
const BATCH_MS = 1000;
const OVERLOADED: Denial = { code: 'unavailable', reason: 'overloaded' };

interface Batch {
  readonly decision: Decision;
  readonly refusal: Refusal;
  readonly timer: NodeJS.Timeout;
  count: number;
}

/** The 503 of `defaults`, or a bare one if that is too large. */
function overloadAnswer(configuration: Compiled): { decision: Decision; reply: Buffer } {
  const answerWith = (fallback: Compiled['fallback']): { decision: Decision; reply: Buffer } => {
    // It is a promise only under `enforce: false`.
    const decision = decideAs({ ...configuration, fallback }, requestFromUrl('/'), OVERLOADED) as Decision;
    return { decision, reply: buildReply(decision) };
  };
  const own = answerWith(configuration.fallback);
  return own.reply.length <= MAX_REFUSAL_BYTES
    ? own
    : answerWith({ ...configuration.fallback, guards: { answersPreflights: false }, deny: new Map() });
}

/** Answers and reports the Checks that the gate refuses unread. */
export class Shedding {
  readonly #live: { readonly current: Compiled };
  readonly #reporter: Pick<DecisionReporter, 'reportShed'>;
  #batch: Batch | undefined;

  constructor(live: { readonly current: Compiled }, reporter: Pick<DecisionReporter, 'reportShed'>) {
    this.#live = live;
    this.#reporter = reporter;
  }

  get isUnderWay(): boolean {
    return this.#batch !== undefined;
  }

  /** Undefined under `enforce: false`, which refuses nothing. */
  refuse(): Refusal | undefined {
    if (!this.#live.current.enforce) return undefined;
    this.#batch ??= this.#beginBatch();
    this.#batch.count++;
    return this.#batch.refusal;
  }

  readonly endBatch = (): void => {
    if (!this.#batch) return;
    clearTimeout(this.#batch.timer);
    this.#reporter.reportShed(this.#batch.decision, this.#batch.count);
    this.#batch = undefined;
  };

  #beginBatch(): Batch {
    const { decision, reply } = overloadAnswer(this.#live.current);
    return { decision, refusal: new Refusal(reply), timer: setTimeout(this.endBatch, BATCH_MS), count: 0 };
  }
}
