import * as z from 'zod';
import { normalizeAddress } from '../../common/addresses.js';
import { UsageError } from '../../common/errors.js';
import type { Masking } from '../../common/masking.js';
import type { Build } from '../../config/build.js';
import { duration } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import type { Observer } from '../../core/decision.js';
import type { Identity } from '../../core/identity.js';
import type {
  AuditEvent,
  EventFilter,
  EventType,
  NewEvent,
  Occurrence,
  Trail,
} from '../../stores/records/event.js';
import type { Records } from '../../stores/records/index.js';
import type { Page, PageRequest } from '../../stores/records/paging.js';
import type { Queries } from '../../stores/records/sql/index.js';
import type { CallerCount } from '../../stores/records/sql/ranking-queries.js';
import type { TimeRange, Traffic } from '../../stores/records/sql/summary-queries.js';
import { eventTypeOf, occurrenceOf } from './decisions.js';
import { attributesOf, prepareEvent } from './event.js';
import { Retention } from './retention.js';
import { EventWriter } from './writer.js';

const DEFAULT_RETENTION_MS = 90 * 86_400_000;
const IMPORTANT: ReadonlySet<EventType> = new Set(['configuration_change', 'suspicious_activity']);

const decisionKind = z.enum(['failures', 'successes']);

export const auditSchema = z
  .strictObject({
    store: z
      .union([z.array(decisionKind), decisionKind.transform((one) => [one])])
      .optional()
      .describe(
        'Which decisions are stored and exported: `failures`, `successes`, both, or `[]` for none. The default is `failures`, which includes shadow denials. Changes are always kept.',
      ),
    retention: duration({ min: 1000 })
      .optional()
      .describe('How long events and alerts are kept. The default is 90d.'),
  })
  .describe('The audit trail, which is kept in `records` and exported as OpenTelemetry logs.');

/** The queries reject with a UsageError if there is no `records` database. */
export interface Audit extends Trail {
  /** To be called after each decision that the server makes. Undefined if events would go nowhere. */
  readonly observe: Observer | undefined;
  /** Writes the events and counts that are waiting. Says whether it could. */
  flush(): Promise<boolean>;
  events(filter?: EventFilter, request?: PageRequest): Promise<Page<AuditEvent>>;
  traffic(range: TimeRange): Promise<Traffic>;
  topCallers(range: TimeRange): Promise<{ callers: CallerCount[]; countedSince: number | undefined }>;
}

export interface AuditParts {
  readonly build: Build;
  readonly records: Records | undefined;
  readonly masking: Masking;
}

/** `setting` may be absent: with `records`, failures are kept by default. */
export function compileAudit(setting: Setting, parts: AuditParts): Audit {
  const options = setting.present ? setting.parse(auditSchema) : undefined;
  if (setting.present && !parts.records && !parts.build.emitEvent)
    setting.warn('no event is kept: add a `records` database, or set an OpenTelemetry logs exporter');
  return auditOf(new Set(options?.store ?? ['failures']), options?.retention ?? DEFAULT_RETENTION_MS, parts);
}

/** Another service's trail, for the console. `parts.build.serving` must be false, so that nothing is deleted. */
export function auditOfOtherService(parts: AuditParts): Audit {
  return auditOf(new Set(), DEFAULT_RETENTION_MS, parts);
}

function keepWriter(
  { store, feed }: Records,
  retentionMs: number,
  { build, masking }: AuditParts,
): EventWriter {
  const { clock, log } = build;
  const writer = build.keep(['audit writer', store], () => new EventWriter({ store, feed }, build, masking));
  if (build.serving)
    build.keep(
      ['audit retention', store, retentionMs],
      () => new Retention({ store, feed }, retentionMs, clock, log),
    );
  return writer;
}

function auditOf(kept: ReadonlySet<string>, retentionMs: number, parts: AuditParts): Audit {
  const { records, masking } = parts;
  const { clock, emitEvent, serving } = parts.build;
  const writer = records && keepWriter(records, retentionMs, parts);
  const [keepsFailures, keepsSuccesses] = [kept.has('failures'), kept.has('successes')];
  const authenticated = new WeakSet<Identity>();

  const prepare = (occurrence: Occurrence): NewEvent => prepareEvent(occurrence, clock(), masking);
  const emit = (event: NewEvent): void =>
    emitEvent?.(`postern.${event.type}`, event.time, attributesOf(event));
  const queries = (): Promise<Queries> =>
    records?.store.queries() ?? Promise.reject(new UsageError('the audit trail needs a `records` database'));

  function enqueue(occurrence: Occurrence, important: boolean): string | undefined {
    const buffered = writer?.hasRoom(important);
    if (!buffered && !emitEvent) return undefined;
    const event = prepare(occurrence);
    emit(event);
    if (buffered) writer?.add(event);
    return buffered === false ? undefined : event.id;
  }

  const observe: Observer = (decision, traceId) => {
    const type = eventTypeOf(decision);
    if (!type) return;
    writer?.counts.add(decision.time, type, decision.code);
    const { identity } = decision;
    // Once for each credential that is verified afresh, rather than a second event for every request.
    if (keepsSuccesses && identity?.subject !== undefined && !authenticated.has(identity)) {
      authenticated.add(identity);
      writer?.counts.add(decision.time, 'authentication_success');
      enqueue(
        { ...occurrenceOf('authentication_success', decision, traceId, masking), code: undefined },
        false,
      );
    }
    const isFailure = !decision.allowed || decision.shadow !== undefined;
    if ((isFailure && keepsFailures) || (decision.allowed && keepsSuccesses))
      enqueue(occurrenceOf(type, decision, traceId, masking), false);
  };

  return {
    observe: serving && (writer || emitEvent) ? observe : undefined,
    prepare,
    announce(event) {
      writer?.counts.add(event.time, event.type);
      emit(event);
    },
    record(occurrence) {
      writer?.counts.add(Math.floor(occurrence.time ?? clock()), occurrence.type, occurrence.code);
      return enqueue(occurrence, IMPORTANT.has(occurrence.type));
    },
    flush: async () => (await writer?.flush()) ?? true,
    async events(filter = {}, request = {}) {
      const address = filter.address && (normalizeAddress(filter.address) ?? filter.address);
      return (await queries()).events.list({ ...filter, address }, request);
    },
    traffic: async (range) => (await queries()).summaries.traffic(range),
    async topCallers(range) {
      const { items, countedSince } = await (await queries()).rankings.callers(range);
      return { callers: items, countedSince };
    },
  };
}
