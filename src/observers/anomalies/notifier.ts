import { randomUUID } from 'node:crypto';
import { formatInstant } from '../../common/instants.js';
import type { Counter, Family } from '../../common/metrics.js';
import { formatDuration } from '../../common/quantities.js';
import type { Build } from '../../config/build.js';
import type { Clock, Log } from '../../core/environment.js';
import type { NewAlert } from '../../stores/records/alert.js';
import type { Actor, Occurrence, Trail } from '../../stores/records/event.js';
import type { AlertWriter } from './alert-writer.js';
import type { Block } from './block-list.js';
import type { CallerType } from './caller.js';
import type { CountResult, Entry } from './counts.js';
import { ANOMALY_KINDS, severityOf } from './kinds.js';
import type { Webhook } from './webhook.js';

/** A count that is this many times its threshold when first noticed is a flood. */
const FLOOD_FACTOR = 10;
const PAYLOAD_VERSION = 1;

/** One of the refusals in an entry, to stand for them all. */
export interface SampleRefusal {
  readonly callerType: CallerType;
  /** Masked. */
  readonly caller: string;
  readonly actor: Actor;
  readonly code: string | undefined;
  readonly route: string | undefined;
  readonly decisionId: string;
  readonly traceId: string | undefined;
}

export interface Destinations {
  readonly audit: Trail;
  readonly writer: AlertWriter | undefined;
  readonly webhook: Webhook | undefined;
}

/** The log names a caller as a decision's line does, so that `log.mask` hides it in both. */
function nameIn(type: unknown, caller: string): Record<string, string> {
  return { [type === 'identity' ? 'subject' : 'ip']: caller };
}

/** Tells everyone of an anomaly: the log, the audit trail, the alerts and the webhook. */
export class Notifier {
  readonly #destinations: Destinations;
  readonly #service: string;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #alerts: Family<Counter>;

  constructor(destinations: Destinations, { name, clock, log, metrics }: Build) {
    this.#destinations = destinations;
    this.#service = name;
    this.#clock = clock;
    this.#log = log;
    this.#alerts = metrics.counter('postern_alerts_total', 'Alerts that this replica raised.', ['kind']);
    // Prometheus sees no increase in a series that begins at 1.
    for (const kind of ANOMALY_KINDS) this.#alerts.with(kind);
  }

  blocked({ id, type, caller, kind, until }: Block): void {
    const fields = { blockId: id, type, ...nameIn(type, caller), kind, until: formatInstant(until) };
    this.#log.warn(fields, 'a caller was blocked');
  }

  /** `block` is the one that the caller is under. */
  raise(entry: Entry, result: CountResult, sample: SampleRefusal, block: Block | undefined): void {
    const { audit, writer } = this.#destinations;
    const alert = this.#alertOf(entry, result, sample, block);
    const { id, time, kind, severity, count, metadata } = alert;
    const { actor, code, route, decisionId, traceId } = sample;
    const outcome = block ? `; blocked until ${formatInstant(block.until)}` : '';
    const occurrence: Occurrence = {
      ...{ type: 'suspicious_activity', time, actor, code, route, decisionId, traceId },
      details: `${kind}: ${count} refusals, past the threshold of ${entry.threshold} in ${formatDuration(entry.windowMs)}${outcome}`,
      metadata: { alertId: id, kind, severity, count, threshold: entry.threshold, blockId: metadata.blockId },
    };
    const event = audit.prepare(occurrence);
    const queued = writer?.add(alert, event, () => {
      audit.announce(event);
      this.#announce(alert);
    });
    if (queued) return;
    audit.record(occurrence);
    this.#announce(alert);
  }

  #alertOf(
    entry: Entry,
    { windowStart, count }: CountResult,
    sample: SampleRefusal,
    block?: Block,
  ): NewAlert {
    const { key, kind, threshold, windowMs } = entry;
    const { callerType, caller, actor, code, route, decisionId } = sample;
    return {
      id: randomUUID(),
      time: Math.floor(this.#clock()),
      severity: severityOf(kind, [callerType === 'identity', count >= FLOOD_FACTOR * threshold]),
      ...{ kind, caller, callerKey: key, count, windowStart, windowEnd: windowStart + windowMs },
      metadata: {
        ...{ callerType, authenticator: actor.authenticator, address: actor.address, threshold },
        ...{ code, route, decisionId, blockId: block?.id, blockedUntil: block && formatInstant(block.until) },
      },
    };
  }

  #announce({ id, time, severity, kind, caller, count, windowStart, windowEnd, metadata }: NewAlert): void {
    this.#alerts.with(kind).add();
    const { address, ...facts } = metadata;
    const who = { ip: address, ...nameIn(metadata.callerType, caller) };
    this.#log.warn({ alertId: id, severity, kind, ...who, count, ...facts }, 'suspicious activity');
    this.#destinations.webhook?.send(id, {
      version: PAYLOAD_VERSION,
      type: 'suspicious_activity',
      service: this.#service,
      alert: {
        ...{ id, time: formatInstant(time), severity, kind, caller, count },
        ...{ windowStart: formatInstant(windowStart), windowEnd: formatInstant(windowEnd), metadata },
      },
    });
  }
}
