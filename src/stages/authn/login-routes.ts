import type { Context } from '../../core/context.js';
import { normalizeHost } from '../../core/request.js';
import type { Fallback, Route } from '../../core/snapshot.js';
import type { LoginEndpoint } from './authenticator.js';

/** The endpoint always answers, so the stages after it never run. */
export function loginRoute(
  { name, answer }: Omit<LoginEndpoint, 'url'>,
  { guards, forward }: Fallback,
): Route {
  return {
    name,
    guards: { addHeaders: guards.addHeaders, beforeAuthentication: answer, answersPreflights: false },
    authentication: undefined,
    limits: undefined,
    resource: undefined,
    policy: undefined,
    plugins: { beforeAuthentication: [], beforePolicy: [], afterPolicy: [] },
    forward,
    deny: new Map(),
  };
}

/** Finds the paths that postern answers itself. A gateway may rewrite the host, so it only chooses among equal paths. */
export function loginRouter(
  endpoints: readonly LoginEndpoint[],
  fallback: Fallback,
): (context: Context) => Route | undefined {
  const byPath = new Map<string, { host: string; route: Route }[]>();
  for (const endpoint of endpoints) {
    const { pathname, host } = endpoint.url;
    byPath.set(pathname, [
      ...(byPath.get(pathname) ?? []),
      { host: normalizeHost(host), route: loginRoute(endpoint, fallback) },
    ]);
  }
  return (context) => {
    const candidates = byPath.get(context.path);
    const route =
      candidates && (candidates.find(({ host }) => host === context.host) ?? candidates[0])?.route;
    if (route)
      context.explain?.({
        stage: 'route',
        outcome: 'pass',
        name: route.name,
        text: 'postern answers this path itself',
      });
    return route;
  };
}
