import type { Refused } from '../../core/decision.js';
import type { Problem } from './problems.js';

export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[]>>;
  readonly body: string | Uint8Array | AsyncIterable<string>;
  /** The operation's name, for metrics. */
  readonly operation?: string;
}

export function jsonReply(value: unknown, status = 200): Reply {
  return { status, headers: { 'content-type': 'application/json' }, body: JSON.stringify(value) };
}

export function csvReply(body: AsyncIterable<string>): Reply {
  const headers = { 'content-type': 'text/csv; charset=utf-8', 'content-disposition': 'attachment' };
  return { status: 200, headers, body };
}

export function problemReply(problem: Problem, decisionId?: string, more: Reply['headers'] = {}): Reply {
  const headers = { 'content-type': 'application/problem+json', ...more };
  return { status: problem.status, headers, body: problem.document(decisionId) };
}

export function refusalReply({ status, responseHeaders, body }: Refused): Reply {
  const headers: Record<string, string[]> = {};
  for (const { name, value } of responseHeaders) headers[name] = [...(headers[name] ?? []), value];
  return { status, headers, body };
}
