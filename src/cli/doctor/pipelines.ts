// The ways through a filter chain: the filters that run for each route, and where the request then goes.
import { quoted, valueAt } from '../../common/values.js';
import type { Dump } from './dump.js';
import {
  type Chain,
  type ConnectionManager,
  connectionManagerSchema,
  type FilterEntry,
  read,
  routeConfigSchema,
  type Typed,
  unpack,
} from './envoy.js';

export interface Filter extends Typed {
  readonly name: string;
  readonly enabled: boolean;
  /** The route's own settings for this filter. */
  readonly override: Typed['fields'] | undefined;
}

export interface Destination {
  /** Names the route for the report; empty for TCP. */
  readonly route: string;
  /** Undefined if it is chosen for each request. */
  readonly cluster: string | undefined;
  /** Whether the route ends a CONNECT, and passes on what is inside. */
  readonly isTunnel: boolean;
}

/** Routes that run the same filters share one. */
export interface Pipeline {
  readonly filters: readonly Filter[];
  readonly destinations: Destination[];
}

export interface Pipelines {
  /** Undefined for TCP. */
  readonly manager: ConnectionManager | undefined;
  /** Undefined if the dump does not show every route. */
  readonly pipelines: readonly Pipeline[] | undefined;
}

/** The `typed_per_filter_config` of each level, the most specific first. */
type Overrides = readonly (Typed['fields'] | undefined)[];

/** The most specific entry says whether the filter runs, and the most specific one with settings gives those. */
function filterUnder(overrides: Overrides, entry: FilterEntry, dump: Dump): Filter {
  const entries = overrides.flatMap((level) => {
    const given = valueAt(level, [entry.name]);
    if (given === undefined) return [];
    const typed = unpack(given);
    const isWrapper = typed.type === 'envoy.config.route.v3.FilterConfig';
    return {
      disabled: isWrapper && typed.fields.disabled === true,
      config: isWrapper ? unpack(typed.fields.config) : typed,
    };
  });
  return {
    ...dump.configOf(entry),
    name: entry.name,
    enabled: !(entries[0] ?? entry).disabled,
    override: entries.find(({ config }) => config.type !== '')?.config.fields,
  };
}

/** Redirects and direct responses are left out, since they reach no service. */
function routesOf(manager: ConnectionManager, dump: Dump): [Destination, Overrides][] | undefined {
  const written = manager.route_config ?? dump.routeConfigs.get(manager.rds?.route_config_name);
  if (written === undefined) return undefined;
  const table = read(routeConfigSchema, written, 'a route configuration');
  if (table.vhds || table.virtual_hosts.some(({ matcher }) => matcher)) return undefined;
  return table.virtual_hosts.flatMap((host) =>
    host.routes.flatMap((route, index) => {
      if (route.redirect || route.direct_response) return [];
      // Not its path, which can be a secret.
      const name = `route ${route.name ? quoted(route.name) : index + 1} of ${quoted(host.name)}`;
      const levels = [route, host, table].map((level) => level.typed_per_filter_config);
      const isTunnel = route.match?.connect_matcher !== undefined;
      const targets = route.route?.weighted_clusters?.clusters ?? [
        { name: route.route?.cluster, typed_per_filter_config: undefined },
      ];
      return targets.map((target): [Destination, Overrides] => [
        { route: name, cluster: target.name || undefined, isTunnel },
        [target.typed_per_filter_config, ...levels],
      ]);
    }),
  );
}

function httpPipelines(manager: ConnectionManager, dump: Dump): Pipeline[] | undefined {
  const routes = routesOf(manager, dump);
  // An upgrade with filters of its own runs those in place of the usual ones.
  const upgrades = manager.upgrade_configs.filter(({ filters }) => filters.length > 0);
  return (
    routes &&
    [{ upgrade_type: '', filters: manager.http_filters }, ...upgrades].flatMap(
      ({ upgrade_type, filters }) => {
        const byOverrides = new Map<string, Pipeline>();
        for (const [destination, overrides] of routes) {
          const key = JSON.stringify(overrides);
          const pipeline = byOverrides.get(key) ?? {
            filters: filters.map((entry) => filterUnder(overrides, entry, dump)),
            destinations: [],
          };
          byOverrides.set(key, pipeline);
          const route = upgrade_type ? `${upgrade_type} upgrades on ${destination.route}` : destination.route;
          pipeline.destinations.push({ ...destination, route });
        }
        return [...byOverrides.values()];
      },
    )
  );
}

export function pipelinesOf(chain: Chain, dump: Dump): Pipelines {
  const filters = chain.filters.map((entry) => filterUnder([], entry, dump));
  const last = filters.at(-1);
  if (!last) return { manager: undefined, pipelines: [] };
  if (last.type.endsWith('.HttpConnectionManager')) {
    const manager = read(connectionManagerSchema, last.fields, 'an HTTP connection manager');
    return { manager, pipelines: httpPipelines(manager, dump) };
  }
  const cluster = typeof last.fields.cluster === 'string' ? last.fields.cluster : undefined;
  return {
    manager: undefined,
    pipelines: [{ filters, destinations: [{ route: '', cluster, isTunnel: false }] }],
  };
}
