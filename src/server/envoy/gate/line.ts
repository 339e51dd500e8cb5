import type { Call } from './call.js';

/** With more than either of these in line, its oldest Check is overdue. */
export const MAX_WAITING_CALLS = 8192;
export const MAX_WAITING_BYTES = 16 * 1024 * 1024;
/** The rest of a Check's timeout is for its decision and its reply. */
const SHARE_OF_TIMEOUT = 0.4;
/** Istio's default timeout is ten minutes, which nobody wants to wait. */
const MAX_WAIT_MS = 3000;

/** Under overload a long line only adds delay, and what waits in it is dear to collect as garbage. */
export const SHORT_LINE = 64;
const ROOM_PER_EMPTY_MS = 64;

/** How far past a bound a regular caller still passes. */
const REGULARS_MARGIN = 1.75;
const MAX_FAVOURS = 1024;
const OVERFULL = 2;

export interface LineRules {
  /** Whether the caller's credential was accepted lately. */
  isRegular(call: Call): boolean;
  /** False if the call cannot be refused, and must be let through. */
  refuse(call: Call): boolean;
}

/**
 * One connection's calls, oldest first. Nothing is refused until a Check has really waited too long, so a burst is
 * served. Each run of refusals halves the line's room, so that it soon stays short under overload, but not after one
 * stall of the event loop. It gains room again by standing empty.
 */
export class Line {
  readonly #rules: LineRules;
  /** In the order of their stream numbers. Those before `#first` have left: `shift` is slow on a long array. */
  #calls: (Call | undefined)[] = [];
  #first = 0;
  #bytes = 0;
  /** Kept whole: its first fraction would make V8 compile the gate anew, just as overload begins. */
  #room = MAX_WAITING_CALLS;
  #lastLeft = 0;
  /** Each call that is on time earns one for an overdue regular, so that regulars cannot shut all others out. */
  #favours = MAX_FAVOURS;

  constructor(rules: LineRules) {
    this.#rules = rules;
  }

  get length(): number {
    return this.#calls.length - this.#first;
  }

  /** Reached only by calls that cannot be refused. No more should be read until it has passed. */
  get isOverfull(): boolean {
    return this.#fullness > OVERFULL;
  }

  join(call: Call): void {
    if (this.length === 0) {
      const gained = Math.floor(Math.max(0, call.arrival - this.#lastLeft) * ROOM_PER_EMPTY_MS);
      this.#room = Math.min(MAX_WAITING_CALLS, this.#room + gained);
    }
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
    const room = this.#room;
    for (let call = this.#calls[this.#first]; call; call = this.#calls[this.#first]) {
      const isRefused = this.#isOverdue(call, now) && call.isWholeCheck && this.#rules.refuse(call);
      this.#removeFirst(call);
      this.#lastLeft = now;
      if (!isRefused) return call;
      this.#room = Math.max(SHORT_LINE, room >> 1);
    }
    return undefined;
  }

  get #fullness(): number {
    return Math.max(this.length / MAX_WAITING_CALLS, this.#bytes / MAX_WAITING_BYTES);
  }

  #isOverdue(call: Call, now: number): boolean {
    const patienceMs = Math.min(MAX_WAIT_MS, call.timeoutMs * SHARE_OF_TIMEOUT);
    const pressure = Math.max((now - call.arrival) / patienceMs, this.#fullness);
    if (pressure <= 1 && this.length <= this.#room) {
      this.#favours = Math.min(MAX_FAVOURS, this.#favours + 1);
      return false;
    }
    if (this.#favours === 0 || pressure > REGULARS_MARGIN || !this.#rules.isRegular(call)) return true;
    this.#favours--;
    return false;
  }

  #removeFirst(call: Call): void {
    this.#bytes -= call.bytes;
    this.#calls[this.#first++] = undefined;
    if (this.#first < this.length) return;
    this.#calls = this.#calls.slice(this.#first);
    this.#first = 0;
  }

  #indexOf(stream: number): number {
    let [low, high] = [this.#first, this.#calls.length - 1];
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
