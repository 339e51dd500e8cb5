import type { MaybePromise } from '../../../common/maybe-promise.js';
import type { Build, Service } from '../../../config/build.js';
import { type Clock, traced } from '../../../core/environment.js';
import type { Charge, ChargeOptions, Count, Counters, Outcome, Scripts } from '../counters.js';
import { counterKey } from '../keys.js';
import type { MemoryCounters } from '../memory.js';
import { Batcher } from './batcher.js';
import { Exhausted } from './exhausted.js';
import { Link, type LinkOptions } from './link.js';
import { COUNTER_SCRIPT, OPERATION, type Operation } from './script.js';

/** Past this, a slot that is freed during an outage comes back when its lease ends. */
const MAX_UNSENT_RELEASES = 10_000;
const FORMAT_VERSION = 1;
const SPAN_ATTRIBUTES = { 'db.system.name': 'redis', 'db.operation.name': 'EVALSHA' };

export interface RedisCountersOptions extends Pick<LinkOptions, 'target' | 'log' | 'metrics'> {
  /** The service's. */
  readonly name: string;
  /** Counts for `onError: local`. */
  readonly fallback: MemoryCounters;
  /** Only says which calendar periods Redis is to choose among. */
  readonly clock: Clock;
  /** Tests steer time through these two: the script reads Redis's clock, and the other is a steady local one. */
  readonly script?: string;
  readonly steadyClock?: () => number;
}

function operationOn(charges: readonly Charge[], operation: Operation[number][], now: number): Operation {
  for (const { meter, quota, capacity } of charges) {
    const period = meter.calendar?.boundaries(now) ?? meter.periodMs;
    operation.push(meter.algorithm, period, meter.segments, quota, capacity, meter.shadow);
  }
  return operation;
}

/** Counts that all replicas share. */
export class RedisCounters implements Counters, Service {
  readonly shared = true;
  readonly scripts: Scripts;
  readonly #options: RedisCountersOptions;
  readonly #prefix: string;
  readonly #fallback: MemoryCounters;
  readonly #link: Link;
  readonly #batcher: Batcher;
  readonly #exhausted: Exhausted;
  readonly #unsentReleases: [key: string, slot: number][] = [];

  constructor(options: RedisCountersOptions) {
    const { name, fallback, script = COUNTER_SCRIPT, steadyClock = () => performance.now() } = options;
    // The braces put a service's keys in one cluster slot, so that one script can charge any of them together.
    this.#prefix = `postern:{${name}}:${FORMAT_VERSION}:`;
    this.#options = options;
    this.#fallback = fallback;
    this.#link = new Link({
      ...options,
      script,
      probeKey: `${this.#prefix}probe`,
      onUp: () => this.#resume(),
    });
    this.#batcher = new Batcher(this.#link, steadyClock);
    this.#exhausted = new Exhausted(steadyClock);
    const link = this.#link;
    this.scripts = {
      get isUp() {
        return link.isUp;
      },
      start: () => link.start(),
      run: (lua, keys, argument) =>
        link.evaluate(
          lua,
          keys.map((key) => this.#prefix + key),
          argument,
        ),
    };
  }

  forService({ name, metrics, keep }: Build): Counters {
    return keep(['redis counters', name], () => new RedisCounters({ ...this.#options, name, metrics }));
  }

  start(): Promise<void> {
    return this.#link.start();
  }

  async close(): Promise<void> {
    // Replies come in order, so every earlier call has had its own by then.
    await new Promise((done) => this.#batcher.add([`${this.#prefix}probe`], [OPERATION.probe], done));
    this.#link.close();
  }

  charge(charges: readonly Charge[], options: ChargeOptions = {}): MaybePromise<Outcome> {
    const refusal = this.#exhausted.refusal(charges);
    if (refusal) return refusal;
    if (!this.#isUp()) return this.#withoutRedis(charges, options);
    return traced(options.span, 'redis limits', SPAN_ATTRIBUTES, () => this.#ask(charges, options));
  }

  refund(charges: readonly Charge[], outcome: Outcome): void {
    if (outcome.storeDown) this.#fallback.refund(charges, outcome);
    else if (charges.length > 0) {
      for (const charge of charges) this.#exhausted.forget(charge);
      const { time = 0 } = outcome;
      // Unlike a release it is never sent again, which could give back two requests.
      this.#batcher.add(
        this.#keysOf(charges),
        operationOn(charges, [OPERATION.refund, time], time),
        () => undefined,
      );
    }
  }

  async read(charge: Charge): Promise<Count> {
    const operation = operationOn([charge], [OPERATION.read, 0], this.#options.clock());
    const [used = 0, capacity = -1, resetMs = 0] = await this.#run(this.#keysOf([charge]), operation);
    return { used, capacity: capacity < 0 ? undefined : capacity, resetMs };
  }

  async reset(charge: Charge): Promise<void> {
    await this.#run(this.#keysOf([charge]), [OPERATION.reset]);
    this.#exhausted.forget(charge);
  }

  release(meterId: string, key: string, slot: number): void {
    this.#fallback.release(meterId, key, slot);
    this.#sendRelease(`${this.#prefix}${meterId}:${key}`, slot);
  }

  /** This replica also remembers its own claims, while it has room: Redis may lose them in a restart or failover. */
  async claimOnce(key: string, ttlMs: number): Promise<boolean> {
    return (await this.#claim(key, ttlMs)) && this.#fallback.claimOnce(key, ttlMs).catch(() => true);
  }

  async #claim(key: string, ttlMs: number): Promise<boolean> {
    const operation = [OPERATION.claim, Math.max(1, Math.ceil(ttlMs))];
    return (await this.#run([`${this.#prefix}once:${counterKey(key)}`], operation))[0] === 1;
  }

  #run(keys: readonly string[], operation: Operation): Promise<readonly number[]> {
    return new Promise((resolve, reject) => {
      const settle = (reply?: readonly number[]): void =>
        reply ? resolve(reply) : reject(new Error('Redis is out of reach'));
      if (this.#isUp()) this.#batcher.add(keys, operation, settle);
      else settle();
    });
  }

  #keysOf(charges: readonly Charge[]): string[] {
    return charges.map(({ meter, key }) => `${this.#prefix}${meter.id}:${key}`);
  }

  /** Begins to connect, if nobody has called `start`. */
  #isUp(): boolean {
    if (!this.#link.isUp) this.#link.start();
    return this.#link.isUp;
  }

  #ask(charges: readonly Charge[], options: ChargeOptions): Promise<Outcome> {
    const kind = options.peek ? OPERATION.peek : OPERATION.charge;
    const operation = operationOn(charges, [kind, options.slot ?? 0], this.#options.clock());
    return new Promise((resolve) => {
      this.#batcher.add(this.#keysOf(charges), operation, (reply, sentAt) => {
        resolve(reply ? this.#outcomeOf(charges, reply, sentAt) : this.#withoutRedis(charges, options));
      });
    });
  }

  #outcomeOf(charges: readonly Charge[], reply: readonly number[], sentAt: number): Outcome {
    let admitted = true;
    const readings = charges.map((charge, index) => {
      const left = reply[2 * index] ?? -1;
      const reading = { refuses: left < 0, remaining: Math.max(0, left), resetMs: reply[2 * index + 1] ?? 0 };
      if (reading.refuses && !charge.meter.shadow) admitted = false;
      this.#exhausted.note(charge, reading, sentAt);
      return reading;
    });
    return { admitted, readings, storeDown: false, time: reply.at(-1) };
  }

  #withoutRedis(charges: readonly Charge[], options: ChargeOptions): Outcome {
    if (charges.some(({ meter }) => meter.onError === 'deny' && !meter.shadow)) {
      return { admitted: false, readings: charges.map(() => undefined), storeDown: true };
    }
    const local = charges.filter(({ meter }) => meter.onError === 'local');
    const { admitted, readings, time } = this.#fallback.charge(local, options);
    return {
      admitted,
      readings: charges.map((charge) => readings[local.indexOf(charge)]),
      storeDown: true,
      time,
    };
  }

  /** Unlike a charge, a release does no harm late or twice. */
  #sendRelease(key: string, slot: number): void {
    this.#batcher.add([key], [OPERATION.release, slot], (reply) => {
      if (!reply && this.#unsentReleases.length < MAX_UNSENT_RELEASES) this.#unsentReleases.push([key, slot]);
    });
  }

  #resume(): void {
    // Redis may have come back without its counts.
    this.#exhausted.clear();
    for (const [key, slot] of this.#unsentReleases.splice(0)) this.#sendRelease(key, slot);
  }
}
