// Tells clients where to sign in: protected resource metadata (RFC 9728), and challenges that point to it.
import { DENIALS, type Header } from '../../core/denial.js';
import { normalizeHost } from '../../core/request.js';
import type { Authentication, Fallback, Route, Snapshot, Stage } from '../../core/snapshot.js';

const WELL_KNOWN = '/.well-known/oauth-protected-resource';
const TOKEN_SCHEME = /(?<=^|, )(?:Bearer|DPoP) realm="[^"]*"/g;
/** The document is public, and clients in browsers read it too. */
const ANY_ORIGIN: readonly Header[] = [
  { name: 'access-control-allow-origin', value: '*' },
  { name: 'access-control-allow-headers', value: '*' },
];

export interface ProtectedResource {
  readonly resource: string;
  readonly issuers: readonly string[];
  readonly scopes: readonly string[];
  readonly requiresDpop: boolean;
}

function metadataUrl(resource: string): URL {
  const { origin, pathname } = new URL(resource);
  return new URL(`${origin}${WELL_KNOWN}${pathname.replace(/\/$/, '')}`);
}

export function withMetadataChallenge(
  authentication: Authentication,
  { resource, scopes }: ProtectedResource,
): Authentication {
  const pointer = `, resource_metadata="${metadataUrl(resource)}"`;
  const firstScopes = scopes.length > 0 ? `, scope="${scopes.join(' ')}"` : '';
  return {
    ...authentication,
    challenge(code, needed) {
      const isFirst = DENIALS[code].status === 401;
      // Older clients ask for the challenge's scopes alone, and would lose the first ones.
      const all = needed && [...new Set([...scopes, ...needed])];
      return authentication
        .challenge(code, all)
        .replace(TOKEN_SCHEME, (start) => start + pointer + (isFirst ? firstScopes : ''));
    },
  };
}

/** Several routes may serve one resource. */
function answerFor(shares: readonly ProtectedResource[]): Stage {
  const union = (key: 'issuers' | 'scopes'): string[] => [...new Set(shares.flatMap((each) => each[key]))];
  const body = JSON.stringify({
    resource: shares[0]?.resource,
    authorization_servers: union('issuers'),
    scopes_supported: union('scopes').length > 0 ? union('scopes') : undefined,
    bearer_methods_supported: ['header'],
    dpop_bound_access_tokens_required: shares.every((each) => each.requiresDpop) || undefined,
  });
  const headers = [...ANY_ORIGIN, { name: 'content-type', value: 'application/json' }];
  const reason = "answered with the MCP server's metadata";
  return (context) => {
    context.explain?.({ stage: 'mcp', outcome: 'note', text: reason, values: JSON.parse(body) });
    const isPreflight = context.request.method === 'OPTIONS';
    return {
      reason,
      response: isPreflight ? { status: 204, headers: ANY_ORIGIN, body: '' } : { status: 200, headers, body },
    };
  };
}

/** A `findRoute` that also finds each resource's metadata, which needs no route. */
export function withMetadataRoutes(
  findRoute: Snapshot['findRoute'],
  resources: readonly ProtectedResource[],
  { forward, deny }: Fallback,
): Snapshot['findRoute'] {
  if (resources.length === 0) return findRoute;
  const byPath = new Map<string, Map<string, Route>>();
  for (const { resource } of resources) {
    const { href, host, pathname } = metadataUrl(resource);
    const answer = answerFor(resources.filter((other) => metadataUrl(other.resource).href === href));
    const route: Route = {
      name: `GET ${pathname}`,
      guards: { beforeAuthentication: answer, answersPreflights: true },
      authentication: undefined,
      limits: undefined,
      resource: undefined,
      policy: undefined,
      plugins: { beforeAuthentication: [], beforePolicy: [], afterPolicy: [] },
      forward,
      deny,
    };
    byPath.set(pathname, (byPath.get(pathname) ?? new Map()).set(normalizeHost(host), route));
  }
  return (context) => {
    const { path, host, request } = context;
    const byHost = path.startsWith(WELL_KNOWN) && byPath.get(path.replace(/\/$/, ''));
    if (!byHost || !['GET', 'HEAD', 'OPTIONS'].includes(request.method)) return findRoute(context);
    // A gateway may have rewritten the host, so it counts only where resources share a path.
    const [only, another] = byHost.values();
    return (another ? byHost.get(host) : only) ?? findRoute(context);
  };
}
