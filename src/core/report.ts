import { joinHeaders } from '../common/header-text.js';
import { SECRET_NAME } from '../common/secret-shapes.js';
import type { Decision } from './decision.js';
import type { Header } from './denial.js';
import type { ExplanationStep } from './explanation.js';
import type { McpSummary } from './mcp.js';

/** A decision as it may be shown to an operator: it holds no credential. */
export interface CheckReport {
  readonly allowed: boolean;
  readonly status: number;
  readonly code: string | null;
  readonly reason?: string | undefined;
  readonly shadow?: string | undefined;
  readonly decisionId?: string | undefined;
  readonly route?: string | undefined;
  readonly subject?: string | undefined;
  readonly mcp?: Pick<McpSummary, 'method' | 'kind' | 'names'> | undefined;
  readonly upstreamHeaders: Readonly<Record<string, string>>;
  readonly removedHeaders: readonly string[];
  readonly responseHeaders: Readonly<Record<string, string>>;
  readonly explanation: readonly ExplanationStep[];
}

const JWT = /eyJ[\w-]+\.[\w-]+\.[\w-]*/g;

function shownValue(name: string, value: string): string {
  // What is left of the cookies and query may be the application's own credentials.
  if (name === 'cookie' || name === ':path') return '(as sent, less the credential)';
  // A redirect to HTTPS repeats the query.
  if (name === 'location') return value.replace(/\?.*/s, '?(hidden)').replace(JWT, '(a token)');
  const text = value.replace(JWT, '(a token)');
  // `forward.headers` or a plugin may give the upstream a secret of the configuration's.
  const mayBeSecret = SECRET_NAME.test(name) && !name.startsWith('access-control-');
  return text === value && mayBeSecret ? '(hidden)' : text;
}

export function shownHeaders(headers: readonly Header[]): Record<string, string> {
  const shown = headers.map(({ name, value }) => ({ name, value: shownValue(name, value) }));
  return Object.fromEntries(joinHeaders(shown));
}

export function localReport(decision: Decision, explanation: readonly ExplanationStep[]): CheckReport {
  const { mcp } = decision;
  return {
    allowed: decision.allowed,
    status: decision.status,
    code: decision.code ?? null,
    reason: decision.reason ?? decision.shadow?.reason,
    shadow: decision.shadow?.code,
    route: decision.route,
    subject: decision.identity?.subject,
    mcp: mcp && { method: mcp.method, kind: mcp.kind, names: mcp.names },
    upstreamHeaders: shownHeaders(decision.allowed ? decision.upstreamHeaders : []),
    removedHeaders: decision.allowed ? decision.removedHeaders : [],
    responseHeaders: shownHeaders(decision.responseHeaders),
    explanation,
  };
}
