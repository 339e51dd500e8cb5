/** Few enough that the sockets are read every few milliseconds, so that a backlog waits where it can be seen. */
export const CALLS_PER_TURN = 64;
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
  readonly #isBusy: () => boolean;
  readonly #contenders: Contender[] = [];
  #allowance = CALLS_PER_TURN;
  #isResting = false;

  /** While `isBusy`, more calls would only queue further on, where refusing them costs far more. */
  constructor(isBusy: () => boolean, clock = (): number => performance.now()) {
    this.clock = clock;
    this.#isBusy = isBusy;
  }

  enter(contender: Contender): void {
    if (!this.#contenders.includes(contender)) this.#contenders.push(contender);
    if (!this.#isResting) this.#serve();
  }

  readonly #resume = (): void => {
    this.#isResting = false;
    this.#allowance = CALLS_PER_TURN;
    this.#serve();
  };

  #serve(): void {
    if (this.#isBusy()) {
      this.#isResting = true;
      setTimeout(this.#resume, BUSY_PAUSE_MS);
      return;
    }
    const now = this.clock();
    const served = [...this.#contenders];
    while (this.#allowance > 0) {
      const contender = this.#contenders.shift();
      if (!contender) break;
      if (!contender.admit(now)) continue;
      this.#allowance--;
      this.#contenders.push(contender);
    }
    this.#isResting = this.#allowance === 0;
    if (this.#isResting) setImmediate(this.#resume);
    for (const contender of served) contender.flush();
  }
}
