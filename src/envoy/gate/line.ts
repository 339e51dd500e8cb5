import type { Call } from './call.js';

/** With more than either of these in line, its oldest Check is overdue. */
export const MAX_WAITING_CALLS = 8192;
export const MAX_WAITING_BYTES = 16 * 1024 * 1024;
/** The rest of a Check's timeout is for its decision and its reply. */
const SHARE_OF_TIMEOUT = 0.4;
/** Istio's default timeout is ten minutes, which nobody wants to wait. */
const MAX_WAIT_MS = 3000;
/** How far past a bound a regular caller still passes. */
const REGULARS_MARGIN = 1.75;
const MAX_FAVOURS = 256;
const OVERFULL = 2;

export interface LineRules {
  /** Whether the caller's credential was accepted lately. */
  isRegular(call: Call): boolean;
  /** False if the call cannot be refused, and must be let through. */
  refuse(call: Call): boolean;
}

/** One connection's calls, oldest first. Only a wait that has really happened counts, so a burst is not refused. */
export class Line {
  readonly #rules: LineRules;
  /** In the order of their stream numbers too. */
  readonly #calls: Call[] = [];
  #bytes = 0;
  /** Each Check that is on time earns one for an overdue regular, so regulars take at most half of the places by favour. */
  #favours = 0;

  constructor(rules: LineRules) {
    this.#rules = rules;
  }

  get length(): number {
    return this.#calls.length;
  }

  /** Reached only by calls that cannot be refused. No more should be read until it has passed. */
  get isOverfull(): boolean {
    return this.#fullness > OVERFULL;
  }

  get #fullness(): number {
    return Math.max(this.#calls.length / MAX_WAITING_CALLS, this.#bytes / MAX_WAITING_BYTES);
  }

  join(call: Call): void {
    this.#calls.push(call);
    this.#bytes += call.bytes;
  }

  /** False if no such call is waiting. */
  extend(stream: number, frame: Buffer): boolean {
    const call = this.#calls[this.#indexOf(stream)];
    if (!call) return false;
    call.add(frame);
    this.#bytes += frame.length;
    return true;
  }

  withdraw(stream: number): Call | undefined {
    const index = this.#indexOf(stream);
    const [call] = index < 0 ? [] : this.#calls.splice(index, 1);
    this.#bytes -= call?.bytes ?? 0;
    return call;
  }

  /** Takes the next call to be served, and refuses the overdue Checks before it. */
  next(now: number): Call | undefined {
    for (let call = this.#calls[0]; call; call = this.#calls[0]) {
      const pressure = this.#pressureOn(call, now);
      this.#calls.shift();
      this.#bytes -= call.bytes;
      if (pressure <= 1) this.#favours = Math.min(MAX_FAVOURS, this.#favours + 1);
      else if (this.#favours > 0 && pressure <= REGULARS_MARGIN && this.#rules.isRegular(call))
        this.#favours--;
      else if (call.isWholeCheck && this.#rules.refuse(call)) continue;
      return call;
    }
    return undefined;
  }

  /** Above 1, the call is overdue. */
  #pressureOn(call: Call, now: number): number {
    const patienceMs = Math.min(MAX_WAIT_MS, call.timeoutMs * SHARE_OF_TIMEOUT);
    return Math.max((now - call.arrival) / patienceMs, this.#fullness);
  }

  #indexOf(stream: number): number {
    let [low, high] = [0, this.#calls.length - 1];
    // The newest is the likeliest.
    for (let probe = high; low <= high; probe = (low + high) >> 1) {
      const found = (this.#calls[probe] as Call).stream;
      if (found === stream) return probe;
      if (found < stream) low = probe + 1;
      else high = probe - 1;
    }
    return -1;
  }
}
