import { type Compiled, compile } from '../../compile/compile.js';
import { compileFiles, type Lifecycle } from '../../compile/load.js';
import type { Setting } from '../../config/setting.js';
import type { Variables } from '../../config/substitution.js';
import type { Route, Snapshot } from '../../core/snapshot.js';
import { ReadingWithoutSecrets, withPlaceholders } from './without-secrets.js';

export interface SimulationOptions<Facts> {
  readonly runsPlugins: boolean;
  /** Takes from the settings what a compiled configuration does not keep. */
  readonly inspect: (root: Setting, apiRequire: unknown) => Facts;
  readonly variables?: Variables | undefined;
}

export type Simulation<Facts> = Compiled & Lifecycle & { readonly facts: Facts };

/**
 * Compiles a configuration without its stores and secrets. Never start it, and swap each route's authentication
 * and resource before deciding with it: they point nowhere.
 */
export function loadForSimulation<Facts>(
  files: readonly string[],
  { runsPlugins, inspect, variables = process.env }: SimulationOptions<Facts>,
): Promise<Simulation<Facts>> {
  const reading = new ReadingWithoutSecrets(runsPlugins);
  return compileFiles(
    async (written, environment) => {
      const root = withPlaceholders(written, reading);
      return { ...(await compile(root, environment)), facts: inspect(root, reading.apiRequire) };
    },
    files,
    { serving: false, variables },
    reading,
  );
}

/** A `findRoute` that gives each route as `mapRoute` remakes it, and each of its MCP entries, once. */
export function withMappedRoutes(
  findRoute: Snapshot['findRoute'],
  mapRoute: (route: Route) => Route,
): Snapshot['findRoute'] {
  const mapped = new Map<Route, Route>();
  const withEntries = ({ mcp, ...route }: Route): Route => ({
    ...route,
    mcp: mcp && { ...mcp, entries: mcp.entries.map((entry) => ({ ...entry, route: mapRoute(entry.route) })) },
  });
  return (context) => {
    const found = findRoute(context);
    if ('code' in found) return found;
    if (!mapped.has(found)) mapped.set(found, withEntries(mapRoute(found)));
    return mapped.get(found) as Route;
  };
}
