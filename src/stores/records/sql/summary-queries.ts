import { randomInt } from 'node:crypto';
import { sql } from 'kysely';
import { UsageError } from '../../../common/errors.js';
import { COUNT_SPANS, type EventCount, HOUR_MS, MINUTE_MS } from '../counts.js';
import type { EventType } from '../event.js';
import type { Database } from './database.js';
import { during } from './keyset.js';

const DAY_MS = 24 * HOUR_MS;
const MAX_RANGE_DAYS = 400;
/**
 * Replicas spread a count over this many rows, so that few wait for one row's lock. The shard is added to the row's
 * time, in milliseconds: the table's key cannot change while an older postern writes to it.
 */
const COUNT_SHARDS = 8;
const MAX_STEPS = 200;
const STEPS_MS = [1, 5, 15, 60, 180, 720, 1440, 2880, 10_080].map((minutes) => minutes * MINUTE_MS);

export interface TimeRange {
  readonly since: number;
  readonly until: number;
}

export interface Traffic {
  readonly stepMs: number;
  /** Every step that the range touches, oldest first. Allowed requests count even where they are not stored. */
  readonly steps: { readonly time: number; readonly counts: Partial<Record<EventType, number>> }[];
  /** Denial codes, the commonest first. */
  readonly codes: { readonly code: string; readonly count: number }[];
}

export class SummaryQueries {
  readonly #database: Database;
  readonly #shard = randomInt(COUNT_SHARDS);

  constructor(database: Database) {
    this.#database = database;
  }

  /** Adds to the counts by the minute and by the hour. */
  async add(counts: readonly EventCount[]): Promise<void> {
    const { service } = this.#database;
    const rows = new Map<string, EventCount & { service: string; span: number }>();
    for (const span of COUNT_SPANS) {
      for (const { type, code, count, time: minute } of counts) {
        const time = minute - (minute % span) + this.#shard;
        const key = `${span} ${time} ${type} ${code}`;
        rows.set(key, { service, span, time, type, code, count: count + (rows.get(key)?.count ?? 0) });
      }
    }
    // In one order on every replica, or two of them could deadlock.
    const sorted = [...rows].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row);
    await this.#database.write((tx) =>
      tx
        .insertInto('postern_event_counts')
        .values(sorted)
        .onConflict((conflict) =>
          conflict
            .columns(['service', 'span', 'time', 'type', 'code'])
            .doUpdateSet({ count: sql`postern_event_counts.count + excluded.count` }),
        )
        .execute(),
    );
  }

  async deleteBefore(time: number): Promise<void> {
    await this.#database.write(async (tx) => {
      for (const span of COUNT_SPANS) {
        const own = tx.deleteFrom('postern_event_counts').where('service', '=', this.#database.service);
        await own
          .where('span', '=', span)
          .where('time', '<', time - span)
          .execute();
      }
    });
  }

  /** Reads running counts, so its cost does not depend on the number of events. */
  async traffic({ since, until }: TimeRange): Promise<Traffic> {
    const stepMs = STEPS_MS.find((step) => (until - since) / step <= MAX_STEPS);
    if (stepMs === undefined || until <= since || until - since > MAX_RANGE_DAYS * DAY_MS)
      throw new UsageError(`the range must end after it starts, and span at most ${MAX_RANGE_DAYS} days`);
    const first = since - (since % stepMs);
    const rows = await this.#database.bulk
      .selectFrom('postern_event_counts')
      .select(({ fn }) => [
        sql<number>`time - time % ${sql.lit(stepMs)}`.as('step'),
        'type',
        'code',
        fn.sum<number>('count').as('total'),
      ])
      .where('service', '=', this.#database.service)
      .where('span', '=', stepMs < HOUR_MS ? MINUTE_MS : HOUR_MS)
      .where(during({ since: first, until: Math.ceil(until / MINUTE_MS) * MINUTE_MS }))
      .groupBy(['step', 'type', 'code'])
      .execute();

    const steps: Traffic['steps'] = [];
    for (let time = first; time < until; time += stepMs) steps.push({ time, counts: {} });
    const codes = new Map<string, number>();
    for (const { step, type, code, total } of rows) {
      const counts: Record<string, number> = steps[(step - first) / stepMs]?.counts ?? {};
      counts[type] = (counts[type] ?? 0) + total;
      if (code) codes.set(code, (codes.get(code) ?? 0) + total);
    }
    const ranked = [...codes].map(([code, count]) => ({ code, count })).sort((a, b) => b.count - a.count);
    return { stepMs, steps, codes: ranked };
  }
}
