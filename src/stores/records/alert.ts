export const ALERT_SEVERITIES = ['low', 'medium', 'high', 'critical'] as const;
/** In the order that an alert goes through them. */
export const ALERT_STATUSES = ['new', 'acknowledged', 'resolved'] as const;

export type AlertSeverity = (typeof ALERT_SEVERITIES)[number];
export type AlertStatus = (typeof ALERT_STATUSES)[number];

/** Times are milliseconds since 1970. */
interface AlertFacts {
  readonly id: string;
  readonly time: number;
  readonly severity: AlertSeverity;
  /** What the caller did too often. */
  readonly kind: string;
  /** As it is shown, so already masked. */
  readonly caller: string;
  readonly count: number;
  /** The same on every replica: a caller has one alert of a kind for each start. */
  readonly windowStart: number;
  readonly windowEnd: number;
  /** Already masked. */
  readonly metadata: Readonly<Record<string, unknown>>;
}

export interface NewAlert extends AlertFacts {
  /** Tells callers apart, which a masked name cannot. Only its keyed hash is stored. */
  readonly callerKey: string;
}

export interface Alert extends AlertFacts {
  readonly status: AlertStatus;
  readonly acknowledgedBy: string | undefined;
  readonly acknowledgedAt: number | undefined;
  readonly resolvedBy: string | undefined;
  readonly resolvedAt: number | undefined;
}

export interface AlertFilter {
  readonly since?: number | undefined;
  readonly until?: number | undefined;
  readonly status?: AlertStatus | undefined;
  readonly severity?: AlertSeverity | undefined;
  readonly kind?: string | undefined;
  readonly callerKey?: string | undefined;
}
