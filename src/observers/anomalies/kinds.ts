import type { Refused } from '../../core/decision.js';
import type { DenialCode } from '../../core/denial.js';
import { ALERT_SEVERITIES, type AlertSeverity } from '../../stores/records/alert.js';

export const ANOMALY_KINDS = [
  'authentication_failure',
  'authorization_failure',
  'rate_limit_exceeded',
  'other_refusal',
] as const;

export type AnomalyKind = (typeof ANOMALY_KINDS)[number];

const KIND_OF_CODE: Readonly<Record<DenialCode, AnomalyKind | undefined>> = {
  invalid_token: 'authentication_failure',
  invalid_api_key: 'authentication_failure',
  revoked: 'authentication_failure',
  no_route: 'authorization_failure',
  forbidden: 'authorization_failure',
  origin_not_allowed: 'authorization_failure',
  csrf: 'authorization_failure',
  https_required: 'authorization_failure',
  rate_limited: 'rate_limit_exceeded',
  invalid_request: 'other_refusal',
  ambiguous_path: 'other_refusal',
  suspicious_input: 'other_refusal',
  body_too_large: 'other_refusal',
  unsupported_media_type: 'other_refusal',
  invalid_body: 'other_refusal',
  // Every honest client meets these two.
  missing_credentials: undefined,
  expired_token: undefined,
  // Or a block would renew itself.
  blocked: undefined,
  // Not the caller's doing.
  internal_error: undefined,
  unavailable: undefined,
};

/** Undefined for a refusal that counts towards nothing. */
export function kindOf({ code, expiredKey, quotaUsedUp, status }: Refused): AnomalyKind | undefined {
  if (expiredKey || quotaUsedUp) return undefined;
  // Only a redirect.
  if (code === 'https_required' && status < 400) return undefined;
  return code && KIND_OF_CODE[code];
}

const USUAL_SEVERITY: Readonly<Record<AnomalyKind, AlertSeverity>> = {
  authentication_failure: 'high',
  authorization_failure: 'medium',
  rate_limit_exceeded: 'low',
  other_refusal: 'low',
};

/** One step above the kind's own for each of `escalations` that is true. */
export function severityOf(kind: AnomalyKind, escalations: readonly boolean[]): AlertSeverity {
  const rank = ALERT_SEVERITIES.indexOf(USUAL_SEVERITY[kind]) + escalations.filter(Boolean).length;
  return ALERT_SEVERITIES[rank] ?? 'critical';
}
