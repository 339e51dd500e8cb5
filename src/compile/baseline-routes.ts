// A baseline's `always`, and what it leaves a service's routes free to say.
import * as z from 'zod';
import { quoted } from '../common/values.js';
import { BASELINE_KEYS, permitSchema, permits } from '../config/baseline.js';
import type { RouteSettings } from '../config/route-settings.js';
import { name, oneOrMany, text } from '../config/schemas.js';
import type { Setting } from '../config/setting.js';
import { type Policies, type Requirement, readsOf, requireSchema } from '../stages/policy/index.js';
import { touches, type ValuePath } from '../stages/policy/reads.js';
import { readTemplate } from '../stages/routing/schema.js';
import { CONSTRAINTS, ROOT_TEMPLATE, type Segment, type Template } from '../stages/routing/template.js';

const alwaysShape = {
  require: requireSchema
    .optional()
    .describe(
      "Policies for every route that is not public, checked before the route's own. They cannot read `params`, `resource` or `mcp`, which each service defines.",
    ),
  limits: oneOrMany(name)
    .optional()
    .describe(
      'Limits for every route. They do not count the paths that postern serves itself, for login and MCP metadata.',
    ),
  public: z
    .union([text, z.array(text)])
    .optional()
    .describe(
      'The only routes that may be public, each written as a `match`. A public route must lie within one of them, with all its methods, and also takes their HEAD requests and CORS preflights. A route for `anonymous` callers must be listed too, unless `require` lists its `authenticators`. `[]` allows no public route, and the default allows any.',
    ),
};

export const baselineShape = {
  always: z
    .strictObject(alwaysShape)
    .optional()
    .describe('Only in a baseline: the rules for the routes of every service.'),
  permit: permitSchema,
};

// The policy stage parses `require`.
const outlineSchema = z.strictObject({ ...alwaysShape, require: z.unknown().optional() }).optional();

/** A service's routes define these, so a rule that read them would mean what the service chose. */
const ROUTE_VARIABLES = ['params', 'resource', 'mcp'];

function coversSegment(wide: Segment, narrow: Segment | undefined): boolean {
  if (wide.kind === 'rest') return true;
  if (wide.kind === 'literal') return narrow?.kind === 'literal' && narrow.text === wide.text;
  if (narrow === undefined) return wide.optional;
  if (narrow.kind === 'literal') return !wide.constraint || CONSTRAINTS[wide.constraint](narrow.text);
  if (narrow.kind === 'rest' || (narrow.optional && !wide.optional)) return false;
  return !wide.constraint || wide.constraint === narrow.constraint;
}

/** Whether every request that `narrow` matches also matches `wide`. */
function covers(wide: Template, narrow: Template): boolean {
  const { methods, segments } = wide;
  if (methods && !narrow.methods?.every((method) => methods.includes(method))) return false;
  const takesAnyVerb = wide.verb === undefined && segments.at(-1)?.kind === 'rest';
  if (wide.verb !== narrow.verb && !takesAnyVerb) return false;
  if (narrow.segments.length > segments.length && segments.at(-1)?.kind !== 'rest') return false;
  return segments.every((segment, index) => coversSegment(segment, narrow.segments[index]));
}

/** A policy is named, or written in place. */
function definitionOf(policy: Setting, definitions: Setting): Setting {
  return typeof policy.value === 'string' ? definitions.at(policy.value) : policy;
}

/** Whether a policy, which has compiled, passes only callers of authenticators that it lists. */
function pinsAuthenticators(reference: Setting, definitions: Setting): boolean {
  const pins = (inner: Setting): boolean => pinsAuthenticators(inner, definitions);
  const policy = definitionOf(reference, definitions);
  return (
    policy.has('authenticators') ||
    policy.at('allOf').items().some(pins) ||
    (policy.has('anyOf') && policy.at('anyOf').items().every(pins))
  );
}

/** Without a baseline it adds nothing and forbids nothing. It holds the settings, so do not keep it. */
export class BaselineRoutes {
  readonly #requirements: readonly Requirement[];
  readonly #always: Setting;
  /** The keys of `defaults` that the baseline sets. */
  readonly #fixedKeys: readonly string[];
  /** Undefined if any route may be public. */
  readonly #mayBePublic: readonly Template[] | undefined;
  readonly #isPinned: boolean;
  /** The service's authenticators, if the baseline's policies would believe what they say of a caller. */
  readonly #untrusted: readonly string[];

  constructor(root: Setting, policies: Policies) {
    for (const key of BASELINE_KEYS) {
      if (root.has(key) && !root.at(key).inBaseline)
        root.at(key).keyMistake('belongs in a baseline; pass that file with --baseline');
    }
    root.at('permit').parse(permitSchema);
    const always = root.at('always');
    const required = always.at('require');
    always.parse(outlineSchema);
    if (required.present && required.items().length === 0) required.mistake('must not be empty');
    this.#always = always;
    this.#requirements = required.items().map((setting) => ({ setting, shadow: false }));
    this.#fixedKeys = root
      .at('defaults')
      .entries()
      .flatMap(([key, setting]) => (setting.inBaseline ? key : []));
    this.#mayBePublic = always.has('public')
      ? always
          .at('public')
          .items()
          .flatMap((match) => readTemplate(match, ROOT_TEMPLATE) ?? [])
      : undefined;

    const compiled = this.#requirements.flatMap((requirement) => {
      const stage = policies.forRoute([requirement]);
      return stage ? { setting: requirement.setting, paths: readsOf(stage).paths } : [];
    });
    for (const { setting, paths } of [...compiled, ...this.#limitExpressions(root, policies)]) {
      const variable = ROUTE_VARIABLES.find((each) => touches(paths, each));
      if (variable)
        setting.mistake(`reads \`${variable}\`, which each service defines, so it cannot be in \`always\``);
    }
    const named = root.at('policies');
    const enforced = compiled.filter(
      ({ setting }) => definitionOf(setting, named).at('mode').value !== 'shadow',
    );
    this.#isPinned = enforced.some(({ setting }) => pinsAuthenticators(setting, named));
    const believesAny = !this.#isPinned && enforced.some(({ paths }) => touches(paths, 'identity'));
    const definitions =
      believesAny && !permits(root, 'authenticators') ? root.at('authenticators').entries() : [];
    this.#untrusted = definitions.flatMap(([key, definition]) => (definition.inBaseline ? [] : key));
  }

  /** They come before the route's own. */
  requirementsOn({ isPublic }: RouteSettings): readonly Requirement[] {
    return isPublic ? [] : this.#requirements;
  }

  /** The route with the baseline's limits as its innermost level, where nothing can clear or skip them. */
  withLimits(route: RouteSettings): RouteSettings {
    return this.#always.has('limits') ? route.withLevel(this.#always) : route;
  }

  /** Reports what `defaults`, a group or a route would undo. */
  checkLevel(level: Setting): void {
    for (const key of this.#fixedKeys) {
      const own = level.at(key);
      const onlyAdds = key === 'plugins' && own.value !== false;
      if (own.present && !own.inBaseline && !onlyAdds)
        own.keyMistake("is set by the baseline's `defaults`, and a route cannot change it");
    }
    for (const skipped of level.at('skipLimits').items()) {
      if ([this.#always.at('limits').value].flat().includes(skipped.value))
        skipped.warn('has no effect: the baseline puts this limit on every route');
    }
  }

  checkRoute(settings: RouteSettings, template: Template | undefined): void {
    this.checkLevel(settings.own);
    if (!settings.isRoute || !template) return;
    const mayBePublic = this.#mayBePublic?.some((listed) => covers(listed, template)) ?? true;
    const unlisted = "the baseline's `always.public` does not list this route with all its methods";
    if (settings.isPublic && !mayBePublic) settings.own.at('public').mistake(unlisted);
    for (const each of settings.isPublic ? [] : settings.merged('authenticate').items()) {
      if (each.value === 'anonymous' && !mayBePublic && !this.#isPinned)
        settings.own.mistake(`takes anonymous callers, but ${unlisted}`);
      if (this.#untrusted.includes(String(each.value))) {
        each.mistake(
          `${quoted(String(each.value))} could give a caller whatever the baseline requires; use the baseline's authenticators, or have it add \`permit: authenticators\``,
        );
      }
    }
  }

  #limitExpressions(root: Setting, policies: Policies): { setting: Setting; paths: readonly ValuePath[] }[] {
    return this.#always
      .at('limits')
      .items()
      .flatMap((setting) => {
        const limit = root.at('limits').at(String(setting.value));
        const key = limit.at('by').at('expr');
        const conditions = limit
          .at('tiers')
          .items()
          .filter((tier) => tier.has('if'));
        const readers = [
          key.present ? policies.text(key) : undefined,
          ...conditions.map((tier) => policies.condition(tier.at('if'))),
        ];
        return readers.map((reader) => ({ setting, paths: readsOf(reader).paths }));
      });
  }
}
