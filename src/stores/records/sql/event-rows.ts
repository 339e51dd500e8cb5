import type { AuditEvent, EventType, NewEvent } from '../event.js';
import type { Database, Tx } from './database.js';
import type { EventRow } from './tables.js';

export function eventOf(row: EventRow): AuditEvent {
  return {
    id: row.id,
    time: row.time,
    type: row.type as EventType,
    subject: row.subject ?? undefined,
    subjectHash: row.subject_hash ?? undefined,
    authenticator: row.authenticator ?? undefined,
    address: row.address ?? undefined,
    userAgent: row.user_agent ?? undefined,
    code: row.code ?? undefined,
    route: row.route ?? undefined,
    details: row.details,
    metadata: JSON.parse(row.metadata),
    decisionId: row.decision_id ?? undefined,
    traceId: row.trace_id ?? undefined,
  };
}

/** An event that is already there is skipped, so a batch whose commit went unanswered can be sent again. */
export async function insertEvents(database: Database, tx: Tx, events: readonly NewEvent[]): Promise<void> {
  const rows = events.map(
    (event): EventRow => ({
      service: database.service,
      id: event.id,
      time: event.time,
      type: event.type,
      subject: event.subject ?? null,
      subject_hash: event.unmaskedSubject === undefined ? null : database.keyedHash(event.unmaskedSubject),
      authenticator: event.authenticator ?? null,
      address: event.address ?? null,
      user_agent: event.userAgent ?? null,
      code: event.code ?? null,
      route: event.route ?? null,
      details: event.details,
      metadata: event.metadataJson,
      decision_id: event.decisionId ?? null,
      trace_id: event.traceId ?? null,
    }),
  );
  await tx
    .insertInto('postern_events')
    .values(rows)
    .onConflict((conflict) => conflict.doNothing())
    .execute();
}
