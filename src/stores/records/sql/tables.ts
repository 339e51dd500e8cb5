import type { Generated } from 'kysely';

// Times are milliseconds since 1970, flags are 0 or 1, and structures are JSON text: both databases treat those alike.

interface Owned {
  service: string;
}

export interface KeyRow extends Owned {
  id: string;
  time: number;
  revision: number;
  hash: string;
  authenticator: string;
  subject: string;
  name: string | null;
  roles: string;
  scopes: string;
  claims: string;
  rate_limit: number | null;
  expires: number | null;
  active: number;
  replaced_by: string | null;
}

export interface RevocationRow extends Owned {
  id: string;
  time: number;
  revision: number;
  kind: 'token' | 'subject';
  value: string;
  authenticator: string | null;
  expires: number | null;
  reason: string | null;
  actor: string | null;
  issuer: string | null;
  /** With `hash_key`, the subject, if `value` is masked. */
  subject_hash: string | null;
  hash_key: string | null;
  all_services: number | null;
}

export interface EventRow extends Owned {
  id: string;
  time: number;
  type: string;
  subject: string | null;
  subject_hash: string | null;
  authenticator: string | null;
  address: string | null;
  user_agent: string | null;
  code: string | null;
  route: string | null;
  details: string;
  metadata: string;
  decision_id: string | null;
  trace_id: string | null;
}

export interface AlertRow extends Owned {
  id: string;
  time: number;
  severity: string;
  status: string;
  kind: string;
  caller: string;
  caller_hash: string;
  count: number;
  window_start: number;
  window_end: number;
  metadata: string;
  acknowledged_by: string | null;
  acknowledged_at: number | null;
  resolved_by: string | null;
  resolved_at: number | null;
}

export interface Tables {
  postern_migrations: { version: number; needs_version: number };
  postern_services: Owned & { revision: number; hash_key: string; history: Generated<string> };
  postern_descriptions: Owned & { time: number; digest: string; summary: string; routes: string };
  postern_keys: KeyRow;
  postern_key_uses: Owned & { id: string; last_used: number };
  postern_revocations: RevocationRow;
  postern_events: EventRow;
  postern_event_counts: Owned & { span: number; time: number; type: string; code: string; count: number };
  postern_alerts: AlertRow;
}
