import type { Context } from '../../core/context.js';
import type { McpSummary } from '../../core/mcp.js';

export const NO_IDENTITY = 'the route is public, so there is no identity';

export const IDENTITY_FIELDS = ['authenticator', 'subject', 'client', 'roles', 'scopes', 'claims'] as const;
export const REQUEST_FIELDS = ['method', 'host', 'path', 'query', 'headers', 'ip', 'peer', 'time'] as const;
export const MCP_FIELDS = ['method', 'name', 'arguments'] as const;

export type RequestField = (typeof REQUEST_FIELDS)[number];

/** The fields of `request` that are text. */
export function requestText(context: Context, field: string): string | undefined {
  if (field === 'method') return context.request.method;
  if (field === 'host') return context.host;
  if (field === 'path') return context.path;
  if (field === 'ip') return context.client.ip || undefined;
  return (field === 'peer' && context.request.peer) || undefined;
}

/** The fields of `mcp` that are text. */
export function mcpText({ method, names }: McpSummary, field: 'method' | 'name'): string {
  return field === 'method' ? method : (names[0] ?? '');
}
