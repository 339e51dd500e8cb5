import { encodeHeaderValue } from '../common/header-text.js';
import { http } from '../common/node-http.js';
import type { Context } from './context.js';
import { DENIALS, type Denial, type Header, type HttpResponse } from './denial.js';
import { grpcProtocolOf } from './request.js';
import type { DenyOverride, Route } from './snapshot.js';

type DenialStatus = (typeof DENIALS)[keyof typeof DENIALS]['status'];

/** Envoy's own mapping would tell a rate-limited caller UNAVAILABLE, which invites a retry. */
export const GRPC_STATUS: Readonly<Record<DenialStatus, number>> = {
  400: 3,
  401: 16,
  403: 7,
  413: 8,
  415: 3,
  422: 3,
  429: 8,
  500: 13,
  503: 14,
};

const PROBLEM_JSON: Header = { name: 'content-type', value: 'application/problem+json' };

const EXPOSE_GRPC_STATUS: Header = {
  name: 'access-control-expose-headers',
  value: 'grpc-status, grpc-message',
};

/** An RFC 9457 document. */
function problemDocument(denial: Denial, decisionId: string, traceId?: string, status?: number): string {
  const usual = DENIALS[denial.code];
  return JSON.stringify({
    status: status ?? usual.status,
    title: http.STATUS_CODES[status ?? usual.status] ?? http.STATUS_CODES[usual.status],
    detail: denial.detail ?? usual.detail,
    code: denial.code,
    decisionId,
    traceId,
  });
}

function overridden(
  denial: Denial,
  context: Context,
  headers: Header[],
  override?: DenyOverride,
): HttpResponse {
  const status = override?.status ?? DENIALS[denial.code].status;
  const own = override?.headers ?? [];
  const usual = override?.body === undefined ? [...headers, PROBLEM_JSON] : headers;
  return {
    status,
    headers: [...usual.filter(({ name }) => !own.some((header) => header.name === name)), ...own],
    body: override?.body ?? problemDocument(denial, context.decisionId, context.traceId, status),
  };
}

/** What the caller gets for a denial. */
export function responseTo(
  denial: Denial,
  context: Context,
  route: Pick<Route, 'deny'> & Partial<Pick<Route, 'authentication'>>,
): HttpResponse {
  const { status, detail } = DENIALS[denial.code];
  const headers = [...(denial.headers ?? [])];
  const isChallenged = status === 401 || denial.scopes !== undefined;
  if (isChallenged && route.authentication && !headers.some(({ name }) => name === 'www-authenticate')) {
    headers.push({
      name: 'www-authenticate',
      value: route.authentication.challenge(denial.code, denial.scopes),
    });
  }
  // A gRPC client follows no redirect and reads no page.
  const protocol = grpcProtocolOf(context.request);
  if (protocol) {
    const message = `${denial.code}: ${denial.detail ?? detail} (decision ${context.decisionId})`;
    headers.push({ name: 'grpc-status', value: String(GRPC_STATUS[status]) });
    // Envoy makes the body a `grpc-message`, but not for gRPC-Web.
    if (protocol === 'grpc') return { status, headers, body: message };
    headers.push({ name: 'grpc-message', value: encodeHeaderValue(message) }, EXPOSE_GRPC_STATUS);
    return { status, headers, body: '' };
  }
  const override = route.deny.get(denial.code) ?? route.deny.get(String(status));
  const response = denial.response ?? (status === 401 ? route.authentication?.signIn?.(context) : undefined);
  return response ?? overridden(denial, context, headers, override);
}
