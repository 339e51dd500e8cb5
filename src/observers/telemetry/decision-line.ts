import type { Masking } from '../../common/masking.js';
import type { Decision } from '../../core/decision.js';
import { mcpFields } from './mcp-fields.js';

/** Container runtimes split longer lines, and a caller chooses these texts. */
const MAX_FIELD_LENGTH = 2048;

/** Masks a text that a caller chose, and cuts it to length. */
export function forOutput(masking: Masking, name: string, text: string | undefined): string | undefined {
  if (text === undefined) return undefined;
  if (masking.hidesField(name)) return masking.field(name, text) as string;
  if (text.length <= MAX_FIELD_LENGTH) return masking.text(text);
  // Masked past the cut, so that the cut cannot leave half an address unrecognized.
  return `${masking.text(text.slice(0, 2 * MAX_FIELD_LENGTH)).slice(0, MAX_FIELD_LENGTH)}…`;
}

/** The fields of a decision's log line. */
export function decisionLine(
  decision: Decision,
  masking: Masking,
  durationMs: number,
  traceId: string | undefined,
): Record<string, unknown> {
  const { request, identity, shadow } = decision;
  return {
    decisionId: decision.id,
    allowed: decision.allowed,
    status: decision.status,
    code: decision.code,
    reason: forOutput(masking, 'reason', decision.reason ?? shadow?.reason),
    route: decision.route,
    method: forOutput(masking, 'method', request.method),
    host: forOutput(masking, 'host', decision.host),
    path: forOutput(masking, 'path', decision.path),
    mcp: mcpFields(decision.mcp, masking),
    authenticator: identity?.authenticator,
    subject: forOutput(masking, 'subject', identity?.subject),
    ip: forOutput(masking, 'ip', decision.client.ip),
    peer: forOutput(masking, 'peer', request.peer),
    durationMs: Math.round(durationMs * 1000) / 1000,
    traceId,
    shadow: shadow?.code,
  };
}
