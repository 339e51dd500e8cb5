// Sends Checks over one HTTP/2 connection, as Envoy does, and checks every answer.
import assert from 'node:assert/strict';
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
  readonly #timed: boolean;

  constructor(timed = false) {
    this.#timed = timed;
  }

  /** `status` is undefined if no answer came. An allow must name the caller's subject. */
  count(
    expected: { status: number; subject?: string },
    status: number | undefined,
    answer: Buffer | string | undefined,
    latencyMs: number,
  ): void {
    const { subject } = expected;
    if (status === undefined) this.failed++;
    else if (status === 503 && expected.status !== 503) this.shed++;
    else if (status !== expected.status || (status === 200 && subject && !answer?.includes(subject)))
      this.wrong++;
    else if (latencyMs > DEADLINE_MS) this.late++;
    else this.right++;
    if (this.#timed && status === expected.status) this.latencies.push(latencyMs);
  }

  /** For a run in which nothing may be refused or lost. */
  assertAllRight(title: string): this {
    assert.equal(this.right + this.late, this.total, `${title}: ${this}`);
    return this;
  }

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

/** The two ways to send requests: as fast as they are answered, or at a fixed rate. */
export abstract class Traffic {
  protected abstract send(tally: Tally, done: () => void): void;

  /** Keeps `inFlight` requests going for `durationMs`. */
  async saturate(durationMs: number, inFlight = 64, tally = new Tally()): Promise<Tally> {
    const end = performance.now() + durationMs;
    const loop = (done: () => void): void =>
      performance.now() < end ? this.send(tally, () => loop(done)) : done();
    await Promise.all(Array.from({ length: inFlight }, () => new Promise<void>(loop)));
    return tally;
  }

  /** Sends at a fixed rate whatever comes back. */
  async pace(durationMs: number, perSecond: number): Promise<Tally> {
    const tally = new Tally(true);
    const start = performance.now();
    let sent = 0;
    for (let elapsed = 0; elapsed < durationMs; elapsed = performance.now() - start) {
      for (; sent < (elapsed * perSecond) / 1000; sent++) this.send(tally, () => {});
      await sleep(1);
    }
    while (tally.total < sent) await sleep(5);
    return tally;
  }
}

export class Load extends Traffic {
  readonly #connection: Connection;
  readonly #next: () => Question;

  constructor(address: string, questions: Question[] | (() => Question), timeoutMs = 10_000) {
    super();
    let index = 0;
    this.#next = Array.isArray(questions) ? () => questions[index++ % questions.length] : questions;
    this.#connection = new Connection(address, timeoutMs);
    onCleanup(() => this.close());
  }

  close(): void {
    this.#connection.close();
  }

  protected send(tally: Tally, done: () => void): void {
    const question = this.#next();
    const start = performance.now();
    this.#connection.call(question.frame, question.traceparent, (reply) => {
      const message = reply?.subarray(5);
      tally.count(question, message && statusOf(message), message, performance.now() - start);
      done();
    });
  }
}
