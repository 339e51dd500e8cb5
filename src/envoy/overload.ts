/** Checks that wait for a store, an issuer or a queue. */
const MAX_PENDING = 4096;
/** No Check is shed before this much of its turn has gone to decisions. */
const SHORT_TURN_MS = 20;
/** The rest of a Check's timeout is for its wait in the socket during the turn before, and for the reply. */
const SHARE_OF_TIMEOUT = 1 / 3;
/** Istio's default timeout is ten minutes, which nobody wants to wait. */
const MAX_TURN_MS = 3000;

/**
 * Says which Checks not to decide. A backlog builds up unseen in the socket, and shows only as one long turn of the
 * event loop. Refusing the end of such a turn keeps the others within their timeouts. Only time spent deciding
 * counts, since a refusal costs gRPC as much as any other answer.
 */
export class OverloadGuard {
  /** How many decisions are waiting for something. */
  pending = 0;
  #spentThisTurn: number | undefined;

  readonly #endTurn = (): void => {
    this.#spentThisTurn = undefined;
  };

  spent(milliseconds: number): void {
    if (this.#spentThisTurn === undefined) setImmediate(this.#endTurn);
    this.#spentThisTurn = (this.#spentThisTurn ?? 0) + milliseconds;
  }

  reasonToShed(timeLeftMs: number): string | undefined {
    if (this.pending >= MAX_PENDING) return `overloaded: ${MAX_PENDING} Checks are waiting already`;
    if (timeLeftMs <= 0) return 'overloaded: the Check was cancelled or out of time before its turn';
    const waited = this.#spentThisTurn ?? 0;
    if (waited < Math.max(SHORT_TURN_MS, Math.min(MAX_TURN_MS, timeLeftMs * SHARE_OF_TIMEOUT)))
      return undefined;
    return `overloaded: the Check had waited ${Math.round(waited)} ms behind others`;
  }
}
