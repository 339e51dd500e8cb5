import type { Build } from '../config/build.js';
import type { RouteSettings } from '../config/route-settings.js';
import type { Setting } from '../config/setting.js';
import type { Route } from '../core/snapshot.js';
import type { Authenticators } from '../stages/authn/index.js';
import { compileDeny, type Forwarding } from '../stages/forward/index.js';
import { compileGuards, guardRouteShape } from '../stages/guards/index.js';
import { type Limits, limitRouteShape } from '../stages/limits/index.js';
import { type McpServers, readsMessages } from '../stages/mcp/index.js';
import { type Plugins, pluginRouteShape } from '../stages/plugins/index.js';
import { type Policies, type Requirement, readsOf } from '../stages/policy/index.js';
import { compileResource } from '../stages/resource/index.js';
import type { BaselineRoutes } from './baseline-routes.js';

export interface StageCompilers {
  readonly build: Build;
  readonly authenticators: Authenticators;
  readonly policies: Policies;
  readonly limits: Limits;
  readonly plugins: Plugins;
  readonly forwarding: Forwarding;
  readonly mcp: McpServers;
  readonly baseline: BaselineRoutes;
}

export interface RouteFacts {
  readonly name: string;
  readonly params: readonly string[];
  readonly shadow: boolean;
}

/** Compiles a stage once for all the routes that inherit its settings from the same place. */
function shared<T>(
  keys: readonly string[],
  compile: (route: RouteSettings) => T,
): (route: RouteSettings) => T {
  const compiled = new Map<Setting | undefined, Map<string, T>>();
  return (route) => {
    const innermost = route.levels.findLast((level) => keys.some((key) => level.has(key)));
    if (innermost === route.own) return compile(route);
    const variants = compiled.get(innermost) ?? new Map<string, T>();
    compiled.set(innermost, variants);
    const variant = `${route.isRoute} ${route.isPublic}`;
    if (!variants.has(variant)) variants.set(variant, compile(route));
    return variants.get(variant) as T;
  };
}

function requirementsAt(level: Setting, shadow: boolean): Requirement[] {
  const require = level.at('require');
  if (require.present && require.items().length === 0) require.mistake('must not be empty');
  return require.items().map((setting) => ({ setting, shadow }));
}

function requirementsOf({ levels, own, isPublic }: RouteSettings, shadow: boolean): Requirement[] {
  return isPublic ? [] : levels.flatMap((level) => requirementsAt(level, shadow && level === own));
}

export function routeCompiler(compilers: StageCompilers): (route: RouteSettings, facts: RouteFacts) => Route {
  const { build, authenticators, policies, limits, plugins, forwarding, mcp, baseline } = compilers;
  const guardsFor = shared(Object.keys(guardRouteShape), (route) => compileGuards(route, build));
  const limitsFor = shared(Object.keys(limitRouteShape), (route) =>
    limits.forRoute(baseline.withLimits(route)),
  );
  const pluginsFor = shared(Object.keys(pluginRouteShape), (route) => plugins.forRoute(route));
  const forwardFor = shared(['forward'], (route) => forwarding.forRoute(route));
  const denyFor = shared(['deny'], (route) => compileDeny(route.merged('deny')));
  const authenticationFor = shared(['authenticate'], (route) => {
    const setting = route.merged('authenticate');
    return route.isPublic || !setting.present || setting.value === false
      ? undefined
      : authenticators.forRoute(setting);
  });

  return (route, { name, params, shadow }) => {
    const authentication = authenticationFor(route);
    const resource = route.merged('resource');
    const hasResource = resource.present && resource.value !== false;
    const facts = route.isRoute
      ? {
          authenticators: authentication?.names ?? [],
          params,
          hasResource,
          hasMcp: readsMessages(route.own.at('mcp')),
        }
      : undefined;
    const requirements = [...baseline.requirementsOn(route), ...requirementsOf(route, shadow)];
    const compiled: Route = {
      name,
      guards: guardsFor(route),
      authentication,
      limits: limitsFor(route),
      resource: hasResource ? compileResource(route, params, build) : undefined,
      policy: policies.forRoute(requirements, facts),
      plugins: pluginsFor(route),
      forward: forwardFor(route),
      deny: denyFor(route),
    };
    if (!route.own.has('mcp')) return compiled;
    return mcp.extend(compiled, route, {
      rulesWith: (entry, entryShadow) => ({
        limits: limits.forRoute(baseline.withLimits(route.withLevel(entry))),
        policy: policies.forRoute([...requirements, ...requirementsAt(entry, entryShadow)], facts),
      }),
      pathsReadBy: (policy) => readsOf(policy).paths,
      scopes: policies.minimumScopes(requirements),
    });
  };
}
