import { UsageError } from '../../common/errors.js';
import { quoted } from '../../common/values.js';
import type { Clock } from '../../core/environment.js';
import type { Alert, AlertFilter, AlertStatus } from '../../stores/records/alert.js';
import { NotFoundError } from '../../stores/records/errors.js';
import type { Actor, Trail } from '../../stores/records/event.js';
import type { Records } from '../../stores/records/index.js';
import type { Page, PageRequest } from '../../stores/records/paging.js';
import type { AlertQueries } from '../../stores/records/sql/alert-queries.js';
import type { Block } from './block-list.js';
import type { AnomalyStore } from './store.js';

/** What an operator can do. Each change is audited. Those on alerts reject with a UsageError without `records`. */
export interface AnomalyOperations {
  /** Newest first. While Redis is out of reach, these are the blocks that this replica knows of. */
  listBlocks(): Promise<Block[]>;
  /** Rejects with a NotFoundError, or with a StoreError if the other replicas cannot be told. */
  liftBlock(id: string, actor: Actor): Promise<Block>;
  listAlerts(filter?: AlertFilter, request?: PageRequest): Promise<Page<Alert>>;
  getAlert(id: string): Promise<Alert>;
  /** Rejects with a NotFoundError, or with a ConflictError for a step backwards. */
  setAlertStatus(id: string, status: Exclude<AlertStatus, 'new'>, actor: Actor): Promise<Alert>;
}

interface OperationParts {
  /** Undefined if nobody is ever blocked. */
  readonly store: AnomalyStore | undefined;
  readonly records: Records | undefined;
  readonly audit: Trail;
  readonly clock: Clock;
}

export function operationsOf({ store, records, audit, clock }: OperationParts): AnomalyOperations {
  async function alerts(): Promise<AlertQueries> {
    if (!records) throw new UsageError('alerts are kept only in a `records` database');
    return (await records.store.queries()).alerts;
  }

  return {
    async listBlocks() {
      await store?.refresh();
      return store?.blocks.all(clock()) ?? [];
    },
    async liftBlock(id, actor) {
      if (!store) throw new NotFoundError(`no block has the id ${quoted(id)}`);
      const block = await store.lift(id);
      const { type, caller, authenticator, kind } = block;
      audit.record({
        type: 'configuration_change',
        actor,
        details: `lifted the block on ${type} ${caller}`,
        metadata: { action: 'block.lift', blockId: id, callerType: type, caller, authenticator, kind },
      });
      return block;
    },
    listAlerts: async (filter = {}, request = {}) => (await alerts()).list(filter, request),
    getAlert: async (id) => (await alerts()).get(id),
    async setAlertStatus(id, status, actor) {
      const event = audit.prepare({
        type: 'configuration_change',
        actor,
        details: `${status} alert ${id}`,
        metadata: { action: status === 'resolved' ? 'alert.resolve' : 'alert.acknowledge', alertId: id },
      });
      const by = event.subject ?? event.address ?? 'unknown';
      const { alert, changed } = await (await alerts()).advance(id, { status, by, time: event.time }, event);
      if (changed) audit.announce(event);
      return alert;
    },
  };
}
