import { randomBytes } from 'node:crypto';
import { endsWithin } from '../../../common/maybe-promise.js';
import type { Clock } from '../../../core/environment.js';
import type { Scripts } from '../../counters/index.js';
import type { Changes } from '../changes.js';
import type { EventCount } from '../counts.js';
import type { EventType } from '../event.js';
import { keyedHash } from '../keyed-hash.js';
import { decryptReport, encryptReport } from './report.js';
import { RELAY_KEYS, RELAY_SCRIPT } from './script.js';

/** To be raised when a replica could misread a newer one's report, or miss that it must not use a newer schema. */
const FORMAT_VERSION = 1;
/** A slow Redis must leave time to ask the database instead. */
const WAIT_MS = 300;
/** Redis tells a report's age, since clocks differ. This bounds for how long an old report could be played again. */
const MAX_CLOCK_DIFFERENCE_MS = 30_000;
const COUNT_NAME = /^(\d{1,15}) (\w+) (\w*)$/;

/** Changes, and when they were known to be the latest, by this replica's clock. */
export interface Update {
  readonly changes: Changes;
  readonly time: number;
}

/** Lets one replica of a service use the database for all. It holds a lease in Redis, and leaves reports there. */
export class Relay {
  /** `alone` while it has neither the lease nor a report. */
  role: 'leader' | 'follower' | 'alone' = 'alone';
  readonly #scripts: Scripts;
  readonly #database: string;
  readonly #clock: Clock;
  readonly #replica = randomBytes(9).toString('base64url');
  #secret = '';
  #keys: string[] = [];

  /** `database` names it without the password. */
  constructor(scripts: Scripts, database: string, clock: Clock) {
    this.#scripts = scripts;
    this.#database = database;
    this.#clock = clock;
  }

  /** Only replicas that use one database and have one secret from it share a lease. */
  useSecret(secret: string): void {
    if (secret === this.#secret) return;
    this.#secret = secret;
    const group = keyedHash(secret, `\0relay\0${this.#database}`);
    this.#keys = RELAY_KEYS.map((key) => `records:${FORMAT_VERSION}:${group}:${key}`);
  }

  /** Gives the leader's latest report, if there is one to trust. It takes the lease if that is free. */
  async read(): Promise<Update | undefined> {
    const asked = this.#clock();
    const [leads, text = '', ageMs = 0] =
      (await this.#briefly<[number, string, number]>({ action: 'read' })) ?? [];
    const report = text ? decryptReport(text, this.#secret) : undefined;
    const isTrusted = report && ageMs >= 0 && Math.abs(asked - report.time) <= MAX_CLOCK_DIFFERENCE_MS;
    if (leads) this.role = 'leader';
    else this.role = isTrusted ? 'follower' : 'alone';
    return isTrusted ? { changes: report.changes, time: asked - ageMs - report.delayMs } : undefined;
  }

  async publish({ changes, time }: Update): Promise<void> {
    const report = encryptReport({ changes, time, delayMs: Math.max(0, this.#clock() - time) }, this.#secret);
    if (!(await this.#briefly({ action: 'publish', report }))) this.role = 'alone';
  }

  async resign(): Promise<void> {
    if (this.role !== 'leader') return;
    this.role = 'alone';
    await this.#briefly({ action: 'resign' });
  }

  /** Leaves counts for the leader to store. Rejects if Redis does not take them. */
  async pool(counts: readonly EventCount[]): Promise<void> {
    const named = counts.map(({ time, type, code, count }) => [`${time} ${type} ${code}`, count]);
    if (!(await this.#run({ action: 'pool', counts: Object.fromEntries(named) })))
      throw new Error('Redis holds too many counts');
  }

  /** Takes the counts that others have left. One that is malformed would fail every write, so it is dropped. */
  async collect(): Promise<EventCount[]> {
    const pooled: Record<string, number> = JSON.parse(await this.#run<string>({ action: 'collect' }));
    return Object.entries(pooled).flatMap(([name, count]) => {
      const [, time, type, code = ''] = COUNT_NAME.exec(name) ?? [];
      return time && Number.isSafeInteger(count)
        ? { time: Number(time), type: type as EventType, code, count }
        : [];
    });
  }

  #run<Reply>(call: object): Promise<Reply> {
    const argument = JSON.stringify({ ...call, replica: this.#replica });
    return this.#scripts.run(RELAY_SCRIPT, this.#keys, argument) as Promise<Reply>;
  }

  /** Undefined if Redis fails or is slow. */
  async #briefly<Reply>(call: object): Promise<Reply | undefined> {
    const reply = this.#run<Reply>(call).catch(() => undefined);
    return (await endsWithin(reply, WAIT_MS)) ? reply : undefined;
  }
}
