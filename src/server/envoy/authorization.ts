import type { handleUnaryCall, ServerUnaryCall, sendUnaryData } from '@grpc/grpc-js';
import { messageOf } from '../../common/errors.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Compiled } from '../../compile/compile.js';
import type { ContextOptions } from '../../core/context.js';
import { decide, decideAs, refuse } from '../../core/decide.js';
import type { Decision } from '../../core/decision.js';
import type { Denial } from '../../core/denial.js';
import { GRPC_STATUS } from '../../core/problem.js';
import type { CheckTrace, Tracing } from '../../observers/telemetry/check-trace.js';
import type { DecisionReporter } from '../../observers/telemetry/decision-reporter.js';
import { type Check, readCheck } from './check-request.js';
import { buildReply } from './reply.js';

/** Checks that wait for a store, an issuer or a queue. */
const MAX_PENDING = 4096;

type Call = ServerUnaryCall<Buffer, Buffer>;

/** One Check on its way from arrival to reply. */
interface Exchange extends ContextOptions {
  readonly call: Call;
  readonly respond: sendUnaryData<Buffer>;
  readonly configuration: Compiled;
  readonly check: Check;
  readonly trace: CheckTrace | undefined;
  readonly arrival: number;
  readonly timeLeftMs: number;
}

export interface AuthorizationParts {
  readonly live: { readonly current: Compiled };
  readonly tracing: Tracing;
  readonly reporter: DecisionReporter;
}

/** Envoy's `Authorization` service. */
export class AuthorizationService {
  /** When the latest Check came, by `performance.now()`. */
  lastArrival = 0;
  readonly #parts: AuthorizationParts;
  #pending = 0;

  constructor(parts: AuthorizationParts) {
    this.#parts = parts;
  }

  readonly check: handleUnaryCall<Buffer, Buffer> = (call, respond) => {
    const arrival = performance.now();
    this.lastArrival = arrival;
    // The socket is read to its end first: after a stall, a Check's cancellation may lie right behind it.
    setImmediate(() => {
      try {
        this.#begin(call, respond, arrival);
      } catch (error) {
        this.#fail(respond, error);
      }
    });
  };

  #begin(call: Call, respond: sendUnaryData<Buffer>, arrival: number): void {
    const configuration = this.#parts.live.current;
    const check = readCheck(call.request);
    const trace = this.#parts.tracing.begin(call.metadata, check.headers);
    const exchange: Exchange = {
      call,
      respond,
      configuration,
      check,
      trace,
      arrival,
      span: trace?.span,
      traceId: trace?.traceId,
      cancellation: call,
      timeLeftMs: call.cancelled ? 0 : Number(call.getDeadline()) - Date.now(),
    };
    const decision = this.#decide(exchange);
    if (!(decision instanceof Promise)) {
      this.#finish(exchange, decision);
      return;
    }
    this.#pending++;
    decision.then(
      (settled) => this.#resume(exchange, settled),
      (error) =>
        this.#resume(exchange, this.#refuse(exchange, { code: 'internal_error', reason: messageOf(error) })),
    );
  }

  #decide(exchange: Exchange): MaybePromise<Decision> {
    const { configuration, check, timeLeftMs } = exchange;
    if (check.fault !== undefined)
      return this.#refuse(exchange, { code: 'invalid_request', reason: check.fault });
    const overload = this.#reasonToShed(timeLeftMs);
    if (overload !== undefined)
      return decideAs(configuration, check, { code: 'unavailable', reason: overload }, exchange);
    return decide(configuration, check, exchange);
  }

  #reasonToShed(timeLeftMs: number): string | undefined {
    if (this.#pending >= MAX_PENDING) return `overloaded: ${MAX_PENDING} Checks are waiting already`;
    return timeLeftMs > 0 ? undefined : 'overloaded: the Check was cancelled or out of time before its turn';
  }

  #refuse(exchange: Exchange, denial: Denial): Decision {
    return refuse(exchange.configuration, exchange.check, denial, exchange);
  }

  #resume(exchange: Exchange, decision: Decision): void {
    this.#pending--;
    try {
      this.#finish(exchange, decision);
    } catch (error) {
      this.#fail(exchange.respond, error);
    }
  }

  #finish(exchange: Exchange, made: Decision): void {
    const { call, configuration, trace } = exchange;
    let decision = made;
    let reply: Buffer;
    try {
      reply = buildReply(decision);
    } catch (error) {
      decision = this.#refuse(exchange, { code: 'internal_error', reason: messageOf(error) });
      reply = buildReply(decision);
    }
    // No access log will report the end of a request that never starts.
    if (made.allowed && made.lease !== undefined && (call.cancelled || !decision.allowed))
      configuration.release(made.lease);
    exchange.respond(null, reply);
    this.#parts.reporter.report(configuration, decision, performance.now() - exchange.arrival, trace);
  }

  /** The last resort, for a fault in postern itself. Envoy treats an error as its `status_on_error` says. */
  #fail(respond: sendUnaryData<Buffer>, error: unknown): void {
    this.#parts.live.current.log.error({ error: messageOf(error) }, 'a Check could not be answered');
    respond({ code: GRPC_STATUS[500], details: 'postern could not answer the Check' });
  }
}
