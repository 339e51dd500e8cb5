import { isMap } from '../common/values.js';
import { DENIALS } from '../core/denial.js';
import { type CheckReport, shownHeaders } from '../core/report.js';
import type { RemoteDecision } from '../server/envoy/check-client.js';
import { explanationLines } from './explanation-text.js';
import { printable, styled } from './terminal.js';

/** From a problem document, or the message that a gRPC caller gets. A `deny` override may have neither. */
function codeIn(body: string): string | null {
  try {
    const problem: unknown = JSON.parse(body);
    return isMap(problem) && typeof problem.code === 'string' ? problem.code : null;
  } catch {
    return Object.keys(DENIALS).find((code) => body.startsWith(`${code}: `)) ?? null;
  }
}

export function remoteReport(decision: RemoteDecision): CheckReport {
  const { decisionId, route, subject } = decision.metadata;
  return {
    allowed: decision.allowed,
    status: decision.status,
    code: codeIn(
      decision.responseHeaders.find(({ name }) => name === 'grpc-message')?.value ?? decision.body,
    ),
    decisionId,
    route,
    subject,
    upstreamHeaders: shownHeaders(decision.upstreamHeaders),
    removedHeaders: decision.removedHeaders,
    responseHeaders: shownHeaders(decision.responseHeaders),
    explanation: [],
  };
}

function verdictLine({ allowed, status, code, reason, shadow, decisionId }: CheckReport): string {
  const why =
    reason ??
    (decisionId && !allowed ? `the server's log has the reason, under decision ${decisionId}` : undefined);
  const detail = why === undefined ? '' : `: ${printable(why)}`;
  if (allowed) return styled('green', 'ALLOW') + (shadow ? ` (would be ${shadow}${detail})` : '');
  return `${styled('red', code === null && status < 400 ? 'ANSWER' : 'DENY')} ${status}${code ? ` ${printable(code)}` : ''}${detail}`;
}

export function reportLines(report: CheckReport): string[] {
  const listed = (title: string, lines: readonly string[]): string[] =>
    lines.length > 0 ? [styled('dim', title), ...lines.map((line) => `  ${printable(line)}`)] : [];
  const pairs = (headers: CheckReport['upstreamHeaders']): string[] =>
    Object.entries(headers).map((pair) => pair.join(': '));
  return [
    ...explanationLines(report.explanation),
    ...(report.explanation.length > 0 ? [''] : []),
    verdictLine(report),
    ...listed('to the upstream', [
      ...pairs(report.upstreamHeaders),
      ...report.removedHeaders.map((name) => `${name} is removed`),
    ]),
    ...listed('to the client', pairs(report.responseHeaders)),
  ];
}
