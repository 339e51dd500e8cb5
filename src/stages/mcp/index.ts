import * as z from 'zod';
import { isMap } from '../../common/values.js';
import type { RouteSettings } from '../../config/route-settings.js';
import type { Setting } from '../../config/setting.js';
import { type McpKind, mcpEntryName } from '../../core/mcp.js';
import type { Fallback, Route, Snapshot } from '../../core/snapshot.js';
import { type Entry, mcpCalls } from './calls.js';
import { protectedResourceOf } from './discovery.js';
import { type ProtectedResource, withMetadataChallenge, withMetadataRoutes } from './metadata.js';
import { withOriginCheck } from './origin.js';
import { entrySchemaWith, mcpSchemaWith, SECTIONS } from './schema.js';

export { entrySchemaWith, mcpSchemaWith };

const MAX_ENTRIES = 1000;
/** A glob, a URI template or a regular expression. `github.*` is a prefix, but `github_.*` is hardly meant as one. */
const OTHER_PATTERN = /^$|[{}|]|\*.|^\^|(?:^|[_/:-])\.\*$/;
const KINDS = Object.keys(SECTIONS) as McpKind[];
const mcpSchema = mcpSchemaWith(z.unknown());
const entrySchema = entrySchemaWith(z.unknown());

/** What this stage needs of the others. */
export interface RouteParts {
  /** The route's limits and policies, with those of an entry added. */
  readonly rulesWith: (entry: Setting, shadow: boolean) => Pick<Route, 'limits' | 'policy'>;
  readonly pathsReadBy: (policy: Route['policy']) => readonly (readonly string[])[];
  /** The fewest scopes that pass the route's `require`. */
  readonly scopes: readonly string[];
}

/** Whether a route's `mcp` setting has rules that need the body. */
export function readsMessages(mcp: Setting): boolean {
  return Object.values(SECTIONS).some((section) => mcp.has(section));
}

function readsUnderMcp({ policy }: Pick<Route, 'policy'>, parts: RouteParts): Entry['reads'] {
  return parts.pathsReadBy(policy).flatMap(([variable, ...path]) => (variable === 'mcp' ? [path] : []));
}

function compileEntries(section: Setting, kind: McpKind, route: Route, parts: RouteParts): Entry[] {
  if (section.entries().length > MAX_ENTRIES)
    return section.mistake(`has more than ${MAX_ENTRIES} keys`) ?? [];
  return section.entries().flatMap(([key, setting]) => {
    if (OTHER_PATTERN.test(key))
      setting.keyMistake('must be a whole name, or a prefix that ends in *; it takes no other pattern');
    if (setting.value === null) return setting.mistake('must be a map; write {} for no further rules') ?? [];
    const written = setting.parse(entrySchema);
    if (!written) return [];
    if (written.mode && !setting.has('require'))
      setting
        .at('mode')
        .warn("has no effect: it applies only to this entry's own `require`, and there is none");
    const rules = parts.rulesWith(setting, written.mode === 'shadow');
    return {
      kind,
      key,
      route: { ...route, ...rules, name: mcpEntryName(route.name, { kind, key }) },
      reads: readsUnderMcp(rules, parts),
      logArguments: written.logArguments,
    };
  });
}

/** The routes that have `mcp`. It holds the settings: keep only what its methods give. */
export class McpServers {
  readonly #authenticators: Setting;
  readonly #resources: ProtectedResource[] = [];

  constructor(authenticators: Setting) {
    this.#authenticators = authenticators;
  }

  /** The route, with what its `mcp` setting adds. */
  extend(route: Route, settings: RouteSettings, parts: RouteParts): Route {
    const mcp = settings.own.at('mcp');
    if (!settings.isRoute) return mcp.keyMistake('is never inherited; put it on each route') ?? route;
    const written = mcp.parse(mcpSchema);
    if (!written) return route;
    const { authentication } = route;
    const resource = protectedResourceOf(mcp, written, {
      authenticators: (authentication?.names ?? []).map((name) => [name, this.#authenticators.at(name)]),
      scopes: parts.scopes,
    });
    if (resource) this.#resources.push(resource);
    const kinds = KINDS.filter((kind) => isMap(mcp.at(SECTIONS[kind]).value));
    const calls = {
      routeName: route.name,
      reads: readsUnderMcp(route, parts),
      kinds,
      entries: kinds.flatMap((kind) => compileEntries(mcp.at(SECTIONS[kind]), kind, route, parts)),
      requireLength: String(settings.merged('input').at('requireLength').value) !== 'false',
    };
    return {
      ...route,
      guards: withOriginCheck(route.guards, written.resource),
      authentication:
        authentication && resource ? withMetadataChallenge(authentication, resource) : authentication,
      mcp: kinds.length > 0 ? mcpCalls(calls) : undefined,
    };
  }

  /** Call it after the routes. */
  withMetadata(findRoute: Snapshot['findRoute'], fallback: Fallback): Snapshot['findRoute'] {
    return withMetadataRoutes(findRoute, this.#resources, fallback);
  }
}
