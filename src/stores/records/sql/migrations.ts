export interface Migration {
  /**
   * The oldest schema version whose postern still works after this migration. It stays as it was for one
   * that only adds, so that old and new replicas run side by side during an upgrade.
   */
  readonly needsVersion: number;
  /** SQL that both databases accept. */
  readonly statements: readonly string[];
  /** What follows them on only one of the two. */
  readonly postgres?: readonly string[];
  readonly sqlite?: readonly string[];
}

const sparseEventIndex = (column: string): string =>
  `create index postern_events_${column} on postern_events (service, ${column}, time, id)
    where ${column} is not null`;

const COPIED_COLUMNS =
  'id, time, kind, value, authenticator, expires, reason, actor, issuer, subject_hash, hash_key, all_services';

/** The body of a trigger: a new service gets a copy of each revocation of the service `*`. */
const INHERIT_REVOCATIONS = `
  insert into postern_revocations (service, revision, ${COPIED_COLUMNS})
    select new.service, row_number() over (order by time, id), ${COPIED_COLUMNS}
    from postern_revocations where service = '*' on conflict do nothing;
  update postern_services set revision = (select max(revision) from postern_revocations where service = new.service)
    where service = new.service
    and revision < (select max(revision) from postern_revocations where service = new.service);`;

/** A migration's version is its place here, from 1. A released one never changes. */
export const MIGRATIONS: readonly Migration[] = [
  {
    needsVersion: 1,
    statements: [
      `create table postern_services (
        service text primary key, revision bigint not null, hash_key text not null)`,

      `create table postern_keys (
        service text not null, id text not null, time bigint not null, revision bigint not null,
        hash text not null, authenticator text not null, subject text not null, name text,
        roles text not null, scopes text not null, claims text not null, rate_limit bigint,
        expires bigint, active integer not null, replaced_by text,
        primary key (service, id))`,
      'create unique index postern_keys_hash on postern_keys (service, hash)',
      'create index postern_keys_revision on postern_keys (service, revision, hash)',
      'create index postern_keys_time on postern_keys (service, authenticator, time, id)',
      'create index postern_keys_subject on postern_keys (service, subject, time, id)',
      `create table postern_key_uses (
        service text not null, id text not null, last_used bigint not null,
        primary key (service, id))`,

      `create table postern_revocations (
        service text not null, id text not null, time bigint not null, revision bigint not null,
        kind text not null, value text not null, authenticator text, expires bigint, reason text, actor text,
        primary key (service, time, id))`,
      'create index postern_revocations_revision on postern_revocations (service, revision)',

      `create table postern_events (
        service text not null, id text not null, time bigint not null, type text not null,
        subject text, subject_hash text, authenticator text, address text, user_agent text,
        code text, route text, details text not null, metadata text not null,
        decision_id text, trace_id text,
        primary key (service, time, id))`,
      // Whole: SQLite would not use a partial index on a column that is never null.
      'create index postern_events_type on postern_events (service, type, time, id)',
      ...['subject_hash', 'address', 'code', 'decision_id', 'trace_id'].map(sparseEventIndex),
      `create table postern_event_counts (
        service text not null, span integer not null, time bigint not null,
        type text not null, code text not null, count bigint not null,
        primary key (service, span, time, type, code))`,

      `create table postern_alerts (
        service text not null, id text not null, time bigint not null,
        severity text not null, status text not null, kind text not null,
        caller text not null, caller_hash text not null, count bigint not null,
        window_start bigint not null, window_end bigint not null, metadata text not null,
        acknowledged_by text, acknowledged_at bigint, resolved_by text, resolved_at bigint,
        primary key (service, id))`,
      'create unique index postern_alerts_window on postern_alerts (service, caller_hash, kind, window_start)',
      'create index postern_alerts_time on postern_alerts (service, time, id)',
      'create index postern_alerts_status on postern_alerts (service, status, time, id)',
    ],
  },
  {
    needsVersion: 1,
    statements: [
      `create table postern_descriptions (
        service text primary key, time bigint not null, digest text not null,
        summary text not null, routes text not null)`,
    ],
  },
  {
    // The stamps of the last 200 revisions (see ../history.ts). A trigger adds them, so an older postern's changes get one.
    needsVersion: 1,
    statements: [`alter table postern_services add column history text not null default ''`],
    postgres: [
      `create or replace function postern_stamp() returns trigger language plpgsql as $$ begin
        new.history := left(lpad(to_hex((random() * 4294967295)::bigint), 8, '0') || old.history, 1600);
        return new;
      end $$`,
      `create trigger postern_stamp before update of revision on postern_services
        for each row execute procedure postern_stamp()`,
      'update postern_services set revision = revision',
    ],
    sqlite: [
      `create trigger postern_stamp after update of revision on postern_services begin
        update postern_services set history = substr(hex(randomblob(4)) || history, 1, 1600)
          where service = new.service;
      end`,
      'update postern_services set revision = revision',
    ],
  },
  {
    // Each service has its own copy of a revocation for all services, since an older postern reads no other rows.
    needsVersion: 1,
    statements: ['issuer text', 'subject_hash text', 'hash_key text', 'all_services integer'].map(
      (column) => `alter table postern_revocations add column ${column}`,
    ),
  },
  {
    // Apart from the one before: holding both tables' locks could deadlock with a revocation.
    needsVersion: 1,
    statements: [],
    postgres: [
      `create or replace function postern_inherit() returns trigger language plpgsql as $$ begin
        ${INHERIT_REVOCATIONS}
        return null;
      end $$`,
      `create trigger postern_inherit after insert on postern_services
        for each row execute procedure postern_inherit()`,
    ],
    sqlite: [
      `create trigger postern_inherit after insert on postern_services begin ${INHERIT_REVOCATIONS} end`,
    ],
  },
];
