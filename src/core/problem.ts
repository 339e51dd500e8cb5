import { STATUS_CODES } from 'node:http';
import type { Context } from './context.js';
import { DENIALS, type Denial, type Header, type HttpResponse } from './denial.js';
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

/** An RFC 9457 document. */
function problemDocument(denial: Denial, decisionId: string, traceId?: string, status?: number): string {
  const usual = DENIALS[denial.code];
  return JSON.stringify({
    status: status ?? usual.status,
    title: STATUS_CODES[status ?? usual.status] ?? STATUS_CODES[usual.status],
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
  // A gRPC client follows no redirect and reads no page. Envoy makes the body its `grpc-message`.
  if (context.request.headers.get('content-type')?.startsWith('application/grpc')) {
    headers.push({ name: 'grpc-status', value: String(GRPC_STATUS[status]) });
    return {
      status,
      headers,
      body: `${denial.code}: ${denial.detail ?? detail} (decision ${context.decisionId})`,
    };
  }
  const override = route.deny.get(denial.code) ?? route.deny.get(String(status));
  return denial.response ?? overridden(denial, context, headers, override);
}
