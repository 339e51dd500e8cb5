import { watchfulPacer } from '../config/memory.js';
import type { Setting } from '../config/setting.js';
import type { Fallback } from '../core/snapshot.js';
import { Router } from '../stages/routing/router.js';
import { pathsSchema } from '../stages/routing/schema.js';
import { paramNames, ROOT_TEMPLATE } from '../stages/routing/template.js';
import { routeCompiler, type StageCompilers } from './route-compiler.js';
import { type RouteDraft, readDefaults, readRoutes, routeNamer } from './route-drafts.js';
import { type NamedRoute, routeWarner } from './route-warnings.js';

/** Compiles `paths`, `defaults` and `routes`, pausing often so that a large reload delays no request. */
export async function compileRoutes(
  root: Setting,
  compilers: StageCompilers,
): Promise<{ router: Router; fallback: Fallback }> {
  const pause = watchfulPacer('compiling the routes');
  const compile = routeCompiler(compilers);
  const router = new Router(root.at('paths').parse(pathsSchema) ?? pathsSchema.parse(undefined));
  const defaults = readDefaults(root.at('defaults'));
  compilers.baseline.checkLevel(defaults.own);
  const { guards, forward, deny } = compile(defaults, { name: '', params: [], shadow: false });

  // The file of `postern console` has only `api`.
  if (!root.has('routes') && !root.has('api')) root.at('routes').mistake('is required');
  const drafts: RouteDraft[] = [];
  for (const draft of readRoutes(root.at('routes'), defaults.levels, ROOT_TEMPLATE)) {
    drafts.push(draft);
    await pause();
  }

  const nameOf = routeNamer(drafts);
  const named: NamedRoute[] = [];
  for (const draft of drafts) {
    const { settings, pattern, shadow } = draft;
    compilers.baseline.checkRoute(settings, pattern?.template);
    const name = pattern ? nameOf(draft, pattern) : '';
    const route = compile(settings, { name, params: paramNames(pattern?.template.segments ?? []), shadow });
    if (pattern && settings.isRoute) {
      const rival = router.add({
        template: pattern.template,
        hosts: pattern.hosts,
        conditions: pattern.conditions,
        route,
      });
      if (rival)
        settings.own
          .at('match')
          .mistake(
            `ties with the route "${rival.route.name}": a request could match both, and neither is more specific`,
          );
      named.push({ name, settings, pattern });
    }
    await pause();
  }

  const warn = routeWarner(named);
  for (const route of named) {
    warn(route);
    await pause();
  }
  return { router, fallback: { guards, forward, deny } };
}
