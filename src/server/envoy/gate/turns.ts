/** A call takes several turns, and the fewer are alive at once, the less each costs to collect. */
export const MAX_CALLS_PER_TURN = 32;
/** Enough for the thread pool. */
export const MIN_CALLS_PER_TURN = 4;
/**
 * What has been let through can no longer be refused cheaply, so its backlog should be gone in about this time.
 * A turn that is long for another reason, such as a reload, must not shrink: Checks would get even less of the thread.
 */
const TURN_MS = 25;
const BUSY_PAUSE_MS = 1;

export interface Contender {
  /** Lets one call through. False if it had none that could go. */
  admit(now: number): boolean;
  flush(): void;
}

/** Lets a few calls through in each turn of the event loop, from each connection in rotation. */
export class Turns {
  /** A steady clock, in milliseconds. */
  readonly clock: () => number;
  readonly #backlog: () => number;
  readonly #contenders: Contender[] = [];
  #callsPerTurn = MAX_CALLS_PER_TURN;
  #allowance = MAX_CALLS_PER_TURN;
  /** Set while no call may pass. */
  #restingSince: number | undefined;
  #leftBacklog = false;

  /** `backlog` counts the calls whose work goes on in other threads. While it is a turn's worth, no more pass. */
  constructor(backlog: () => number, clock = (): number => performance.now()) {
    this.clock = clock;
    this.#backlog = backlog;
  }

  enter(contender: Contender): void {
    if (!this.#contenders.includes(contender)) this.#contenders.push(contender);
    if (this.#restingSince === undefined) this.#serve(this.clock());
  }

  readonly #resume = (): void => {
    const backlog = this.#backlog();
    this.#leftBacklog ||= backlog > this.#callsPerTurn / 4;
    if (backlog > this.#callsPerTurn) {
      setTimeout(this.#resume, BUSY_PAUSE_MS);
      return;
    }
    const now = this.clock();
    const wasLong = this.#leftBacklog && now - (this.#restingSince ?? now) > TURN_MS;
    const calls = wasLong ? this.#callsPerTurn * 0.75 : this.#callsPerTurn * 1.1;
    this.#callsPerTurn = Math.max(MIN_CALLS_PER_TURN, Math.min(MAX_CALLS_PER_TURN, calls));
    this.#allowance = Math.round(this.#callsPerTurn);
    this.#restingSince = undefined;
    this.#leftBacklog = false;
    this.#serve(now);
  };

  #serve(now: number): void {
    if (this.#backlog() > this.#callsPerTurn) this.#allowance = 0;
    const served = [...this.#contenders];
    while (this.#allowance > 0) {
      const contender = this.#contenders.shift();
      if (!contender) break;
      if (!contender.admit(now)) continue;
      this.#allowance--;
      this.#contenders.push(contender);
    }
    if (this.#allowance === 0) {
      this.#restingSince = now;
      setImmediate(this.#resume);
    }
    for (const contender of served) contender.flush();
  }
}
