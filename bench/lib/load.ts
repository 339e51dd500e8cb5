// Sends Checks over one HTTP/2 connection, as Envoy does, and checks every answer.
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from '../../test/support/cleanup.js';
import { coding, type Question } from './checks.js';
import { Connection } from './connection.js';

/** The timeout that the Istio provider is given. */
export const DEADLINE_MS = 500;

const ALLOW_STATUS = Buffer.from([0x0a, 0x00]);

export class Tally {
  right = 0;
  /** Right, but after the deadline. */
  late = 0;
  /** Refused with 503. */
  shed = 0;
  /** No answer: a gRPC error, or a reset stream. */
  failed = 0;
  wrong = 0;
  /** Of the answers that were as expected. */
  readonly latencies: number[] = [];

  get total(): number {
    return this.right + this.late + this.shed + this.failed + this.wrong;
  }

  toString(): string {
    return `${this.right} right, ${this.late} late, ${this.shed} shed, ${this.failed} failed, ${this.wrong} wrong`;
  }
}

let lastDecoded = { message: ALLOW_STATUS as Buffer, status: 200 };

/** An allow, or a refusal that repeats, is not decoded: a busy client slows the server's core too. */
function statusOf(message: Buffer): number {
  if (message.subarray(0, 2).equals(ALLOW_STATUS)) return 200;
  if (!message.equals(lastDecoded.message)) {
    const { status, deniedResponse } = coding.responseDeserialize(message);
    lastDecoded = { message, status: status?.code ? (deniedResponse?.status?.code ?? 403) : 200 };
  }
  return lastDecoded.status;
}

export class Load {
  readonly #connection: Connection;
  readonly #next: () => Question;
  #inFlight = 0;

  /** Given another load in place of an address, it shares that one's connection. */
  constructor(address: string | Load, questions: Question[] | (() => Question), timeoutMs = 10_000) {
    let index = 0;
    this.#next = Array.isArray(questions) ? () => questions[index++ % questions.length] : questions;
    this.#connection = address instanceof Load ? address.#connection : new Connection(address, timeoutMs);
    onCleanup(() => this.close());
  }

  close(): void {
    this.#connection.close();
  }

  /** Keeps `inFlight` Checks going for `durationMs`. */
  async saturate(durationMs: number, inFlight = 64, tally = new Tally()): Promise<Tally> {
    const end = performance.now() + durationMs;
    const lane = (done: () => void): void =>
      performance.now() < end ? this.#ask(tally, () => lane(done)) : done();
    await Promise.all(Array.from({ length: inFlight }, () => new Promise<void>(lane)));
    return tally;
  }

  /** Sends at a fixed rate whatever comes back. */
  async pace(durationMs: number, perSecond: number): Promise<Tally> {
    const tally = new Tally();
    const start = performance.now();
    for (let sent = 0, elapsed = 0; elapsed < durationMs; elapsed = performance.now() - start) {
      for (; sent < (elapsed * perSecond) / 1000; sent++) this.#ask(tally, () => {}, true);
      await sleep(1);
    }
    while (this.#inFlight > 0) await sleep(5);
    return tally;
  }

  #ask(tally: Tally, done: () => void, timed = false): void {
    const { frame, traceparent, status, subject } = this.#next();
    const start = performance.now();
    this.#inFlight++;
    this.#connection.call(frame, traceparent, (reply) => {
      const latency = performance.now() - start;
      const message = reply?.subarray(5);
      const got = message && statusOf(message);
      if (!message) tally.failed++;
      else if (got === 503 && status !== 503) tally.shed++;
      else if (got !== status || (got === 200 && subject && !message.includes(subject))) tally.wrong++;
      else if (latency > DEADLINE_MS) tally.late++;
      else tally.right++;
      if (timed && got === status) tally.latencies.push(latency);
      this.#inFlight--;
      done();
    });
  }
}
