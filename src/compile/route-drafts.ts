// Walks `defaults`, groups and routes, and checks what concerns no single stage.
import * as z from 'zod';
import { isMap } from '../common/values.js';
import { RouteSettings } from '../config/route-settings.js';
import type { Setting } from '../config/setting.js';
import { formatCondition } from '../stages/routing/conditions.js';
import { readPattern, readTemplate } from '../stages/routing/schema.js';
import { formatTemplate, ROOT_TEMPLATE, type Template } from '../stages/routing/template.js';
import type { Pattern } from '../stages/routing/tree.js';
import { inheritedShape, mapShape, ownShape } from './schema.js';

/** A route or a group, read but not yet compiled. */
export interface RouteDraft {
  readonly settings: RouteSettings;
  /** Undefined if its `match`, or a group's, has a mistake. */
  readonly pattern: Pattern | undefined;
  readonly name: string | undefined;
  readonly shadow: boolean;
}

const anything = z.unknown().optional();
const inheritedKeys = mapShape(inheritedShape, () => anything);
const defaultsSchema = z.strictObject({ ...inheritedKeys, public: anything, mode: anything }).optional();
const routeSchema = z.strictObject({
  ...inheritedKeys,
  ...ownShape,
  match: anything,
  mcp: anything,
  routes: anything,
});

const NEVER_INHERITED = 'is never inherited, so it has no effect here; put it on each route';

function checkOuterLevel(level: Setting, what: string): void {
  if (level.has('public'))
    level.at('public').mistake(`cannot be on ${what}; mark each route that anyone may call`);
  if (level.has('mode')) level.at('mode').warn(NEVER_INHERITED);
}

function checkRoute(settings: RouteSettings, shadow: boolean): void {
  const { own, levels } = settings;
  if (shadow && !own.has('require'))
    own.at('mode').warn("has no effect: it applies only to the route's own `require`, and there is none");
  if (!settings.isPublic) {
    // A faulty `public` is reported already.
    const saysPublic = own.has('public') && String(own.at('public').value) !== 'false';
    const authenticate = settings.merged('authenticate');
    if (!saysPublic && (!authenticate.present || authenticate.value === false)) {
      own.mistake('needs `authenticate` (here, on its group or in `defaults`) or `public: true`');
    }
    return;
  }
  for (const key of ['authenticate', 'require']) {
    if (own.has(key) && own.at(key).value !== false) {
      own
        .at('public')
        .mistake(
          `cannot be combined with \`${key}\`; for an optional credential use \`authenticate: [..., anonymous]\``,
        );
    }
  }
  if (levels.slice(1, -1).some((group) => group.has('require'))) {
    own.at('public').mistake('cannot undo the `require` of its group; move the route out of the group');
  }
}

export function readDefaults(defaults: Setting): RouteSettings {
  defaults.parse(defaultsSchema);
  checkOuterLevel(defaults, '`defaults`');
  const settings = new RouteSettings([], defaults, false);
  readPattern(settings, ROOT_TEMPLATE);
  return settings;
}

/** Each group and route, a group before its routes. */
export function* readRoutes(
  routes: Setting,
  outer: readonly Setting[],
  prefix: Template | undefined,
): Generator<RouteDraft> {
  for (const own of routes.eachItem()) {
    const parsed = own.parse(routeSchema);
    if (!isMap(own.value)) continue;
    const settings = new RouteSettings(outer, own, !own.has('routes'));
    const template = readTemplate(own.at('match'), prefix ?? ROOT_TEMPLATE);
    const pattern = readPattern(settings, template ?? ROOT_TEMPLATE);
    const shadow = settings.isRoute && parsed?.mode === 'shadow';
    yield { settings, pattern: prefix && template && pattern, name: parsed?.name, shadow };
    if (settings.isRoute) {
      checkRoute(settings, shadow);
      continue;
    }
    checkOuterLevel(own, 'a group');
    if (own.at('routes').items().length === 0) own.at('routes').mistake('must not be empty');
    yield* readRoutes(own.at('routes'), settings.levels, prefix && template);
  }
}

/** Gives each route its name: its own, or else its `match`, with its hosts and conditions if another has the same. */
export function routeNamer(drafts: readonly RouteDraft[]): (draft: RouteDraft, pattern: Pattern) => string {
  const uses = new Map<string, number>();
  for (const { settings, pattern, name } of drafts) {
    if (!settings.isRoute || !pattern) continue;
    const plain = name ?? formatTemplate(pattern.template);
    if (name !== undefined && uses.has(name)) settings.own.at('name').mistake('another route has this name');
    uses.set(plain, (uses.get(plain) ?? 0) + 1);
  }
  return ({ name }, { template, hosts, conditions }) => {
    const plain = name ?? formatTemplate(template);
    const details = [...hosts, ...conditions.map(formatCondition)];
    return name !== undefined || uses.get(plain) === 1 || details.length === 0
      ? plain
      : `${plain} (${details.join(', ')})`;
  };
}
