import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { LOGIN_ROUTE_PREFIX } from '../../core/credential-places.js';
import { decide } from '../../core/decide.js';
import type { Decision } from '../../core/decision.js';
import type { Snapshot } from '../../core/snapshot.js';
import { outcomeText } from '../simulation/outcome.js';
import type { LoggedDecision } from './logged-decision.js';
import { loggedAnswer } from './logged-lookups.js';
import { LoggedRequest } from './logged-request.js';
import { UnknownOutcome } from './unknown-outcome.js';

const BLOCKED = new UnknownOutcome('block', 'the caller was blocked, and blocks are not logged');
const FAILED = new UnknownOutcome('unavailable', 'the request could not be checked at the time');
const LOGIN = new UnknownOutcome('authenticator', 'the request was a step of signing in or out');
const BY_PLUGIN = new UnknownOutcome('plugin', 'a plugin decided the request');

export interface Change {
  /** The caller gets the same answer, and only the denial that is reported differs. */
  readonly shadowOnly: boolean;
  readonly route: string | undefined;
  readonly before: string;
  readonly after: string;
  /** Why the request is refused now; or why it was, if it no longer is. */
  readonly reason: string | undefined;
}

function unknownOutcomeOf(
  { code, shadow, reason, route }: LoggedDecision,
  skipPlugins: boolean,
): UnknownOutcome | undefined {
  if (route?.startsWith(LOGIN_ROUTE_PREFIX)) return LOGIN;
  const denial = code ?? shadow;
  if (denial === 'blocked') return BLOCKED;
  if (denial === 'unavailable' || denial === 'internal_error') return FAILED;
  return skipPlugins && reason?.startsWith('plugin "') ? BY_PLUGIN : undefined;
}

function withShadow(shadow: string | undefined): string {
  return shadow === undefined ? 'allow' : `allow (shadow ${shadow})`;
}

function changeOf(line: LoggedDecision, decision: Decision): Change | undefined {
  const shadow = decision.shadow?.code;
  const shadowOnly = line.allowed && decision.allowed;
  const before = line.allowed ? withShadow(line.shadow) : outcomeText(line);
  const after = decision.allowed ? withShadow(shadow) : outcomeText(decision);
  if (before === after) return undefined;
  const reason = decision.reason ?? decision.shadow?.reason ?? (line.reason && `was: ${line.reason}`);
  return { shadowOnly, route: decision.route ?? line.route, before, after, reason };
}

export interface Comparison {
  /** The candidate's. */
  readonly route: string | undefined;
  /** Undefined if the request ends as it did. */
  readonly change: Change | undefined;
}

/** Decides a logged request again. */
export function compare(
  snapshot: Snapshot,
  line: LoggedDecision,
  skipPlugins: boolean,
): MaybePromise<Comparison | UnknownOutcome> {
  const unknownOutcome = unknownOutcomeOf(line, skipPlugins);
  if (unknownOutcome) return unknownOutcome;
  const request = new LoggedRequest(line);
  return andThen(
    decide(snapshot, request, {
      now: line.replay.at,
      answerer: (question) => loggedAnswer(request, question),
    }),
    (decision) => request.unknownOutcome ?? { route: decision.route, change: changeOf(line, decision) },
  );
}
