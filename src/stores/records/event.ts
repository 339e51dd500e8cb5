export const EVENT_TYPES = [
  'authentication_success',
  'authentication_failure',
  'token_validation_failure',
  'authorization_success',
  'authorization_failure',
  'rate_limit_exceeded',
  'suspicious_activity',
  'data_access',
  'configuration_change',
  'events_dropped',
] as const;

export type EventType = (typeof EVENT_TYPES)[number];

/** Whoever made a request or a change. */
export interface Actor {
  /** Verified, and not yet masked. */
  readonly subject?: string | undefined;
  readonly authenticator?: string | undefined;
  readonly address?: string | undefined;
  readonly userAgent?: string | undefined;
}

interface EventFacts {
  readonly type: EventType;
  /** What happened, in words. */
  readonly details: string;
  readonly code?: string | undefined;
  readonly route?: string | undefined;
  readonly decisionId?: string | undefined;
  readonly traceId?: string | undefined;
}

/** Something that happened, before it is masked and cut to size. It must hold no credential. */
export interface Occurrence extends EventFacts {
  readonly actor: Actor;
  /** Milliseconds since 1970. The default is now. */
  readonly time?: number | undefined;
  readonly metadata?: Readonly<Record<string, unknown>> | undefined;
}

interface MaskedEvent extends EventFacts, Actor {
  readonly id: string;
  readonly time: number;
}

/** Masked, and ready to be written. */
export interface NewEvent extends MaskedEvent {
  readonly metadataJson: string;
  /** Only its keyed hash is written. */
  readonly unmaskedSubject: string | undefined;
}

/** An event as it was stored: `subject` is masked. */
export interface AuditEvent extends MaskedEvent {
  /** The keyed hash of the unmasked subject, which tells apart subjects that look alike once masked. */
  readonly subjectHash: string | undefined;
  readonly metadata: Readonly<Record<string, unknown>>;
}

/** Every filter that is given must hold. */
export interface EventFilter {
  /** Inclusive. */
  readonly since?: number | undefined;
  /** Exclusive. */
  readonly until?: number | undefined;
  /** Any of these. */
  readonly types?: readonly EventType[] | undefined;
  /** Unmasked. */
  readonly subject?: string | undefined;
  readonly subjectHash?: string | undefined;
  readonly authenticator?: string | undefined;
  readonly address?: string | undefined;
  readonly code?: string | undefined;
  readonly route?: string | undefined;
  readonly decisionId?: string | undefined;
  readonly traceId?: string | undefined;
  /** Only requests that were allowed, and would have been refused but for shadow mode or `enforce: false`. */
  readonly shadow?: boolean | undefined;
  /** A whole decision id, trace id or unmasked subject; or text anywhere in the event, in any ASCII letter case. */
  readonly search?: string | undefined;
}

/** Where events go. The audit trail is the one implementation. */
export interface Trail {
  /** Queues an event and gives its id, or undefined if the buffer is full. It never waits. */
  record(occurrence: Occurrence): string | undefined;
  /** Masks an event that is to be stored in one transaction with its change. */
  prepare(occurrence: Occurrence): NewEvent;
  /** Exports a prepared event, once its transaction has committed. */
  announce(event: NewEvent): void;
}
