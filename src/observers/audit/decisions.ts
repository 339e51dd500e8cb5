import type { Masking } from '../../common/masking.js';
import type { Decision } from '../../core/decision.js';
import { DENIALS } from '../../core/denial.js';
import type { EventType, Occurrence } from '../../stores/records/event.js';
import { mcpFields } from '../telemetry/mcp-fields.js';
import { cut, maskAndCut } from './masked-text.js';

const MAX_PATH_LENGTH = 1024;
const MAX_METHOD_LENGTH = 32;
/** Of a caller's roles, and of its scopes, in characters. */
const MAX_RIGHTS_LENGTH = 1024;

/** By the code, not the status, which `deny` can change. Undefined for an answer that refused nothing, as to a preflight. */
export function eventTypeOf(decision: Decision): EventType | undefined {
  if (decision.allowed) return 'authorization_success';
  const { code, credential } = decision;
  if (code === undefined) return undefined;
  if (code === 'rate_limited') return 'rate_limit_exceeded';
  if (DENIALS[code].status !== 401) return 'authorization_failure';
  const badToken =
    code === 'invalid_token' ||
    code === 'expired_token' ||
    (code === 'revoked' && credential?.holds !== 'apiKey');
  return badToken ? 'token_validation_failure' : 'authentication_failure';
}

function detailsOf(type: EventType, { reason, shadow, identity }: Decision): string {
  if (type === 'authentication_success') return `authenticated by ${identity?.authenticator}`;
  return reason ?? (shadow ? `allowed, but would have been refused: ${shadow.reason}` : 'allowed');
}

/** What a policy judged, so that the console can explain the request. A list that is too long is left out whole. */
function rightsOf({ identity, code, shadow }: Decision): Record<string, readonly string[]> {
  if (identity?.subject === undefined || (code ?? shadow?.code) !== 'forbidden') return {};
  const lists = Object.entries({ roles: identity.roles, scopes: identity.scopes });
  return Object.fromEntries(lists.filter(([, list]) => JSON.stringify(list).length <= MAX_RIGHTS_LENGTH));
}

export function occurrenceOf(
  type: EventType,
  decision: Decision,
  traceId: string | undefined,
  masking: Masking,
): Occurrence {
  const { request, identity } = decision;
  const mcp = mcpFields(decision.mcp, masking);
  const details = detailsOf(type, decision);
  return {
    type,
    time: decision.time,
    actor: {
      subject: identity?.subject,
      authenticator: identity?.authenticator,
      address: decision.client.ip,
      userAgent: request.headers.get('user-agent'),
    },
    // Searches and lists show the details.
    details: mcp?.name ? `${mcp.method} ${mcp.name}: ${details}` : details,
    code: decision.code,
    route: decision.route,
    decisionId: decision.id,
    traceId,
    // Each part is cut, so that a long path cannot crowd out the rest.
    metadata: {
      method: request.method.slice(0, MAX_METHOD_LENGTH),
      host: maskAndCut(decision.host, masking),
      path: maskAndCut(decision.path, masking, MAX_PATH_LENGTH),
      status: decision.status,
      peer: request.peer && cut(request.peer),
      client: identity?.client && maskAndCut(identity.client, masking),
      scheme: decision.client.scheme,
      ...rightsOf(decision),
      shadow: decision.shadow?.code,
      mcp,
    },
  };
}
