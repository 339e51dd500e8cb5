import { quoted } from '../../../common/values.js';
import type { Alert, AlertFilter, AlertSeverity, AlertStatus, NewAlert } from '../alert.js';
import { ConflictError, NotFoundError } from '../errors.js';
import type { NewEvent } from '../event.js';
import { type Page, type PageRequest, pageOf } from '../paging.js';
import type { Database } from './database.js';
import { insertEvents } from './event-rows.js';
import { during, matching, paged } from './keyset.js';
import type { AlertRow } from './tables.js';

function alertOf(row: AlertRow): Alert {
  return {
    id: row.id,
    time: row.time,
    severity: row.severity as AlertSeverity,
    status: row.status as AlertStatus,
    kind: row.kind,
    caller: row.caller,
    count: row.count,
    windowStart: row.window_start,
    windowEnd: row.window_end,
    metadata: JSON.parse(row.metadata),
    acknowledgedBy: row.acknowledged_by ?? undefined,
    acknowledgedAt: row.acknowledged_at ?? undefined,
    resolvedBy: row.resolved_by ?? undefined,
    resolvedAt: row.resolved_at ?? undefined,
  };
}

export class AlertQueries {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** True for the one replica whose alert is the first for this caller, kind and window. Only its event is stored. */
  raise(alert: NewAlert, event?: NewEvent): Promise<boolean> {
    const { id, time, severity, kind, caller, count } = alert;
    return this.#database.write(async (tx) => {
      const inserted = await tx
        .insertInto('postern_alerts')
        .values({
          ...{ service: this.#database.service, id, time, severity, status: 'new', kind, caller, count },
          caller_hash: this.#database.keyedHash(alert.callerKey),
          window_start: alert.windowStart,
          window_end: alert.windowEnd,
          metadata: JSON.stringify(alert.metadata),
        })
        .onConflict((conflict) => conflict.doNothing())
        .returning('id')
        .executeTakeFirst();
      if (inserted && event) await insertEvents(this.#database, tx, [event]);
      return inserted !== undefined;
    });
  }

  async get(id: string): Promise<Alert> {
    const { bulk, service } = this.#database;
    const own = bulk.selectFrom('postern_alerts').selectAll().where(matching({ service, id }));
    const row = await own.executeTakeFirst();
    if (!row) throw new NotFoundError(`no alert has the id ${quoted(id)}`);
    return alertOf(row);
  }

  async list(filter: AlertFilter, request: PageRequest): Promise<Page<Alert>> {
    const { bulk, service } = this.#database;
    const { status, severity, kind, callerKey } = filter;
    const callerHash = callerKey === undefined ? undefined : this.#database.keyedHash(callerKey);
    const alerts = bulk
      .selectFrom('postern_alerts')
      .selectAll()
      .where(matching({ service, status, severity, kind, caller_hash: callerHash }))
      .where(during(filter));
    return pageOf(await paged(alerts, request).execute(), request, alertOf);
  }

  /** An alert only moves forward. Giving it the status that it has changes nothing, and stores no event. */
  async advance(
    id: string,
    step: { readonly status: Exclude<AlertStatus, 'new'>; readonly by: string; readonly time: number },
    event?: NewEvent,
  ): Promise<{ readonly alert: Alert; readonly changed: boolean }> {
    const { status, by, time } = step;
    const resolving = status === 'resolved';
    const row = await this.#database.write(async (tx) => {
      const updated = await tx
        .updateTable('postern_alerts')
        .set({ status })
        .set(
          resolving ? { resolved_by: by, resolved_at: time } : { acknowledged_by: by, acknowledged_at: time },
        )
        .where(matching({ service: this.#database.service, id }))
        .where('status', 'in', resolving ? ['new', 'acknowledged'] : ['new'])
        .returningAll()
        .executeTakeFirst();
      if (updated && event) await insertEvents(this.#database, tx, [event]);
      return updated;
    });
    const alert = row ? alertOf(row) : await this.get(id);
    if (alert.status !== status) throw new ConflictError(`the alert is already ${alert.status}`);
    return { alert, changed: row !== undefined };
  }

  async deleteBefore(time: number): Promise<void> {
    const { service } = this.#database;
    await this.#database.write((tx) =>
      tx.deleteFrom('postern_alerts').where('service', '=', service).where('time', '<', time).execute(),
    );
  }
}
