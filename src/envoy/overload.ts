import type { Deadline } from '@grpc/grpc-js';

/** Checks that wait for a store, an issuer or a queue. */
const MAX_PENDING = 4096;
/** No Check is shed before its turn of the event loop is this old. */
const SHORT_TURN_MS = 20;
/** The rest of a Check's timeout is for its wait in the socket during the turn before, and for the reply. */
const SHARE_OF_TIMEOUT = 1 / 3;
/** Istio's default timeout is ten minutes, which nobody wants to wait. */
const MAX_WAIT_MS = 3000;

interface Call {
  readonly cancelled: boolean;
  getDeadline(): Deadline;
}

/**
 * Says which Checks not to decide. A backlog builds up unseen in the socket, and shows only as one long turn of
 * the event loop. Refusing the end of such a turn, which is cheap, keeps the others within their timeouts.
 */
export class OverloadGuard {
  /** How many decisions are waiting for something. */
  pending = 0;
  #turnStart: number | undefined;

  readonly #endTurn = (): void => {
    this.#turnStart = undefined;
  };

  /** `now` is by `performance.now()`. */
  reasonToShed(call: Call, now: number): string | undefined {
    if (this.#turnStart === undefined) {
      this.#turnStart = now;
      setImmediate(this.#endTurn);
    }
    if (this.pending >= MAX_PENDING) return `overloaded: ${MAX_PENDING} Checks are waiting already`;
    const timeLeft = Number(call.getDeadline()) - Date.now();
    if (call.cancelled || timeLeft <= 0)
      return 'overloaded: the Check was cancelled or out of time before its turn';
    const waited = now - this.#turnStart;
    if (waited < Math.max(SHORT_TURN_MS, Math.min(MAX_WAIT_MS, timeLeft * SHARE_OF_TIMEOUT)))
      return undefined;
    return `overloaded: the Check had waited ${Math.round(waited)} ms behind others`;
  }
}
