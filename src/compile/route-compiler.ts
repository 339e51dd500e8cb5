import type { Build } from '../config/build.js';
import type { RouteSettings } from '../config/route-settings.js';
import type { Setting } from '../config/setting.js';
import type { Route } from '../core/snapshot.js';
import type { Authenticators } from '../stages/authn/index.js';
import { compileDeny, type Forwarding } from '../stages/forward/index.js';
import { compileGuards, guardRouteShape } from '../stages/guards/index.js';
import { type Limits, limitRouteShape } from '../stages/limits/index.js';
import { type Plugins, pluginRouteShape } from '../stages/plugins/index.js';
import type { Policies, Requirement } from '../stages/policy/index.js';
import { compileResource } from '../stages/resource/index.js';
import type { BaselineRoutes } from './baseline-routes.js';

export interface StageCompilers {
  readonly build: Build;
  readonly authenticators: Authenticators;
  readonly policies: Policies;
  readonly limits: Limits;
  readonly plugins: Plugins;
  readonly forwarding: Forwarding;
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

function requirementsOf({ levels, own, isPublic }: RouteSettings, shadow: boolean): Requirement[] {
  if (isPublic) return [];
  return levels.flatMap((level) => {
    const require = level.at('require');
    if (require.present && require.items().length === 0) require.mistake('must not be empty');
    return require.items().map((setting) => ({ setting, shadow: shadow && level === own }));
  });
}

export function routeCompiler(compilers: StageCompilers): (route: RouteSettings, facts: RouteFacts) => Route {
  const { build, authenticators, policies, limits, plugins, forwarding, baseline } = compilers;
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
      ? { authenticators: authentication?.names ?? [], params, hasResource }
      : undefined;
    return {
      name,
      guards: guardsFor(route),
      authentication,
      limits: limitsFor(route),
      resource: hasResource ? compileResource(route, params, build) : undefined,
      policy: policies.forRoute([...baseline.requirementsOn(route), ...requirementsOf(route, shadow)], facts),
      plugins: pluginsFor(route),
      forward: forwardFor(route),
      deny: denyFor(route),
    };
  };
}
