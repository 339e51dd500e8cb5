import { UsageError } from '../../common/errors.js';
import { isMap, valueAt } from '../../common/values.js';
import { type Cluster, clusterSchema, type FilterEntry, read, type Typed, unpack } from './envoy.js';

const HOW_TO_DUMP = "pass the output of `istioctl proxy-config all POD -o json`, or Envoy's /config_dump";

/** The parser's own message quotes the text, which holds secrets. */
function parseJson(text: string): unknown {
  if (text.trim() === '') throw new UsageError(`the dump is empty; ${HOW_TO_DUMP}`);
  try {
    return JSON.parse(text);
  } catch {
    const began = /^\s*\{\s*"configs"/.test(text);
    throw new UsageError(`the dump is ${began ? 'cut short or damaged' : 'not JSON'}; ${HOW_TO_DUMP}`);
  }
}

function byName(resources: readonly unknown[]): Map<unknown, unknown> {
  return new Map(resources.map((resource) => [valueAt(resource, ['name']), resource]));
}

/** What a proxy is running. Resources are checked only when asked for: most belong to outbound traffic. */
export class Dump {
  /** For a proxy of Istio's, it begins with `sidecar~`, `router~` or `waypoint~`. */
  readonly nodeId: string;
  /** Those that are draining too, since they still serve their connections. */
  readonly listeners: readonly unknown[];
  /** The names of listeners with an update that is still warming, or was rejected. */
  readonly pendingListeners: ReadonlySet<unknown>;
  readonly routeConfigs: ReadonlyMap<unknown, unknown>;
  readonly #sections: readonly Typed[];
  readonly #staticClusters: ReadonlyMap<unknown, unknown>;
  readonly #dynamicClusters: ReadonlyMap<unknown, unknown>;
  readonly #discoveredFilters: ReadonlyMap<unknown, unknown>;

  constructor(text: string) {
    const configs = valueAt(parseJson(text), ['configs']);
    if (!Array.isArray(configs)) throw new UsageError(`this is not a configuration dump; ${HOW_TO_DUMP}`);
    this.#sections = configs.map(unpack);
    for (const section of ['Listeners', 'Clusters']) {
      if (!this.#section(section))
        throw new UsageError(`the dump has no ${section}ConfigDump; ${HOW_TO_DUMP}`);
    }
    this.nodeId = String(valueAt(this.#section('Bootstrap'), ['bootstrap', 'node', 'id']) ?? '');
    this.listeners = [
      ...this.#each('Listeners', 'static_listeners', 'listener'),
      ...this.#each('Listeners', 'dynamic_listeners', 'active_state', 'listener'),
      ...this.#each('Listeners', 'dynamic_listeners', 'draining_state', 'listener'),
    ];
    const pending = this.#each('Listeners', 'dynamic_listeners').filter(
      (entry) => entry.warming_state || entry.error_state,
    );
    this.pendingListeners = new Set(byName(pending).keys());
    this.routeConfigs = byName(this.#each('Routes', 'dynamic_route_configs', 'route_config'));
    this.#staticClusters = byName(this.#each('Clusters', 'static_clusters', 'cluster'));
    this.#dynamicClusters = byName(this.#each('Clusters', 'dynamic_active_clusters', 'cluster'));
    this.#discoveredFilters = byName(this.#each('Ecds', 'ecds_filters', 'ecds_filter'));
  }

  cluster(name: string): Cluster | undefined {
    const cluster = this.#staticClusters.get(name) ?? this.#dynamicClusters.get(name);
    return cluster === undefined ? undefined : read(clusterSchema, cluster, 'a cluster');
  }

  isInBootstrap(cluster: string): boolean {
    return this.#staticClusters.has(cluster);
  }

  /** A filter's settings, which the control plane may have sent apart from the listener. */
  configOf({ name, typed_config, config_discovery }: FilterEntry): Typed {
    return unpack(
      config_discovery ? valueAt(this.#discoveredFilters.get(name), ['typed_config']) : typed_config,
    );
  }

  #section(name: string): Typed['fields'] | undefined {
    return this.#sections.find(({ type }) => type === `envoy.admin.v3.${name}ConfigDump`)?.fields;
  }

  /** What `path` leads to in each entry of a list. The ECDS section repeats, once for each kind of filter. */
  #each(section: string, list: string, ...path: string[]): Record<string, unknown>[] {
    return this.#sections
      .filter(({ type }) => type === `envoy.admin.v3.${section}ConfigDump`)
      .flatMap(({ fields }) => fields[list] ?? [])
      .map((entry) => valueAt(entry, path))
      .filter(isMap);
  }
}
