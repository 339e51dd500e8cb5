import type { RouteSettings } from '../config/route-settings.js';
import { readsMessages } from '../stages/mcp/index.js';
import { formatTemplate } from '../stages/routing/template.js';
import type { Pattern } from '../stages/routing/tree.js';

export interface NamedRoute {
  readonly name: string;
  readonly settings: RouteSettings;
  readonly pattern: Pattern;
}

function isConditional({ pattern }: NamedRoute): boolean {
  return pattern.hosts.length > 0 || pattern.conditions.length > 0;
}

function isCatchAll({ pattern }: NamedRoute): boolean {
  return pattern.template.segments.at(-1)?.kind === 'rest';
}

function fixedSegments({ pattern }: NamedRoute): number {
  return pattern.template.segments.reduce(
    (sum, { kind }) => sum + { literal: 2, param: 1, rest: -1 }[kind],
    0,
  );
}

/** Whether `wide` matches every path and method that `narrow` does. */
function covers(wide: Pattern, narrow: Pattern): boolean {
  const [ours, theirs] = [wide.template, narrow.template];
  if (ours.methods && theirs.methods && !theirs.methods.some((method) => ours.methods?.includes(method)))
    return false;
  if (ours.verb !== undefined && ours.verb !== theirs.verb) return false;
  if (ours.segments.at(-1)?.kind !== 'rest' && ours.segments.length !== theirs.segments.length) return false;
  return ours.segments.every((segment, index) => {
    const other = theirs.segments[index];
    if (segment.kind === 'rest') return true;
    if (segment.kind === 'literal') return other?.kind === 'literal' && other.text === segment.text;
    if (other === undefined || other.kind === 'rest') return false;
    return !segment.constraint || (other.kind === 'param' && other.constraint === segment.constraint);
  });
}

function demandsOf({ settings }: NamedRoute): { authenticators: unknown[]; policies: string[] } | undefined {
  if (settings.isPublic) return undefined;
  return {
    authenticators: [settings.merged('authenticate').value].flat(),
    policies: settings.accumulated('require').map(({ value }) => JSON.stringify(value) ?? ''),
  };
}

function checksMcpCalls({ settings }: NamedRoute): boolean {
  return readsMessages(settings.own.at('mcp'));
}

function demandsLess(fallback: NamedRoute, route: NamedRoute): boolean {
  if (checksMcpCalls(route) && !checksMcpCalls(fallback)) return true;
  const [lax, strict] = [demandsOf(fallback), demandsOf(route)];
  if (!strict || !lax) return strict !== undefined;
  return (
    strict.policies.some((policy) => !lax.policies.includes(policy)) ||
    lax.authenticators.some((name) => !strict.authenticators.includes(name))
  );
}

function asksForLess({ hosts, conditions }: Pattern, than: Pattern): boolean {
  if (hosts.length === 0) return than.hosts.length > 0 || conditions.length < than.conditions.length;
  return conditions.length < than.conditions.length && than.hosts.some((host) => hosts.includes(host));
}

/** The caller chooses the host, headers and query, and so can choose the route that matches without them. */
function warnOfLaxFallback(route: NamedRoute, candidates: readonly NamedRoute[]): void {
  const [fallback] = candidates
    .filter(({ pattern }) => asksForLess(pattern, route.pattern) && covers(pattern, route.pattern))
    .sort((a, b) => fixedSegments(b) - fixedSegments(a));
  if (!fallback || !demandsLess(fallback, route)) return;
  route.settings.own.warn(
    `a caller who changes the host, header or query gets "${fallback.name}", which demands less; make sure that the upstream tells them apart`,
  );
}

/**
 * To Envoy and many servers, `/admin/` is a prefix, and many MCP servers are mounted on one. Here it is one path, and
 * a catch-all gets those below it.
 */
function warnOfPrefix(route: NamedRoute, catchAlls: readonly NamedRoute[]): void {
  const match = route.settings.own.at('match');
  const { segments, path } = route.pattern.template;
  const isMcp = checksMcpCalls(route);
  if (!(isMcp || /[^ /]\/$/.test(String(match.value))) || isCatchAll(route)) return;
  const [fallback] = catchAlls
    .filter(({ pattern }) => covers(pattern, route.pattern))
    .sort((a, b) => fixedSegments(b) - fixedSegments(a));
  // A catch-all for just this prefix shows that the author knows.
  if (!fallback || fallback.pattern.template.segments.length > segments.length) return;
  if (demandsLess(fallback, route))
    match.warn(
      `is one path, not a prefix: those below it get "${fallback.name}", which demands less; write ${path}/{**rest}${isMcp ? ', since the MCP server may take calls there too' : ', or drop the last slash'}`,
    );
}

/** Fallbacks are sought among routes of the same shape and catch-alls, which keeps 10,000 routes quick. */
export function routeWarner(routes: readonly NamedRoute[]): (route: NamedRoute) => void {
  const shapeOf = ({ pattern }: NamedRoute): string =>
    pattern.template.segments.map((segment) => (segment.kind === 'literal' ? segment.text : '{}')).join('/');
  const catchAlls = routes.filter(isCatchAll);
  const byShape = new Map<string, NamedRoute[]>();
  for (const route of routes.some(isConditional) ? routes : []) {
    const alike = byShape.get(shapeOf(route)) ?? [];
    byShape.set(shapeOf(route), alike);
    alike.push(route);
  }
  return (route) => {
    const { settings, pattern } = route;
    if (isConditional(route))
      warnOfLaxFallback(route, [...(byShape.get(shapeOf(route)) ?? []), ...catchAlls]);
    warnOfPrefix(route, catchAlls);
    if (settings.isPublic && pattern.template.segments[0]?.kind === 'rest') {
      settings.own.warn(
        `"${formatTemplate(pattern.template)}" is a public catch-all: any path added to the upstream is open to anyone`,
      );
    }
  };
}
