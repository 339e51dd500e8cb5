import { type Context, NO_PARAMS, type Params } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import { preflightMethod } from '../../core/request.js';
import type { Route } from '../../core/snapshot.js';
import { type RequestCondition, testConditions } from './conditions.js';
import { foldCase, foldCaseWidely, isAscii } from './letter-case.js';
import { nearMiss } from './near-misses.js';
import { refuseOverrides } from './overrides.js';
import { type SplitPath, splitPath } from './path.js';
import type { PathRules } from './schema.js';
import { formatTemplate, type Segment } from './template.js';
import { type Pattern, type Probe, RouteTree } from './tree.js';

export interface RouteEntry extends Pattern {
  readonly route: Route;
}

type Found = RouteEntry | Denial | undefined;

const MAX_NEAR_MISSES = 5;
const MAY_HAVE_CAPITALS = /[A-Z%\u0080-\uffff]/;
const HAS_SMALL_LETTERS = /[a-z]/;
const METHOD_CASE: Denial = {
  code: 'invalid_request',
  reason: 'the method has small letters, and an upstream that reads it in capitals would take another route',
};

function probeOf(context: Context, method: string): Probe {
  return { method, host: context.host, test: (conditions) => testConditions(conditions, context) };
}

function paramsOf(template: readonly Segment[], { segments, hadParams }: SplitPath): Params {
  let params: Record<string, string | undefined> | undefined;
  for (let index = 0; index < template.length; index++) {
    const wanted = template[index] as Segment;
    if (wanted.kind === 'literal') continue;
    const isRest = wanted.kind === 'rest';
    const value = isRest ? segments.slice(index).join('/') : segments[index];
    if (value === undefined) continue;
    params ??= Object.create(null) as Record<string, string | undefined>;
    // "alice;x" is alice to some upstreams and someone else to others, so no policy may rely on it.
    params[wanted.name] = (isRest ? hadParams.includes(true, index) : hadParams[index]) ? undefined : value;
  }
  return params ?? NO_PARAMS;
}

/** Chooses a request's route, and refuses a request that an upstream might route otherwise. */
export class Router {
  readonly entries: RouteEntry[] = [];
  readonly #rules: PathRules;
  readonly #tree: RouteTree<RouteEntry>;
  /** Under `paths.case: either`, how an upstream that minds letter case would route. */
  readonly #literalTree: RouteTree<RouteEntry> | undefined;
  #hasCapitals = false;

  constructor(rules: PathRules) {
    this.#rules = rules;
    this.#tree = new RouteTree(rules.case === 'sensitive' ? String : foldCase);
    if (rules.case === 'either') this.#literalTree = new RouteTree(String);
  }

  /** Gives a route that ties with this one, if there is one. */
  add(entry: RouteEntry): RouteEntry | undefined {
    this.entries.push(entry);
    this.#hasCapitals ||= entry.template.segments.some(
      (segment) => segment.kind === 'literal' && segment.text !== foldCase(segment.text),
    );
    this.#literalTree?.add(entry);
    return this.#tree.add(entry);
  }

  find(context: Context): Route | Denial {
    const path = splitPath(context.path, this.#rules);
    if ('code' in path) return this.#refuse(context, path);
    const override = this.#rules.overrides === 'reject' ? refuseOverrides(context) : undefined;
    if (override) return this.#refuse(context, override);

    const { method } = context.request;
    const asked = preflightMethod(context.request);
    const found =
      asked === undefined
        ? this.#matchMethod(context, path, method)
        : this.#matchPreflight(context, path, asked);
    if (found && 'code' in found) return this.#refuse(context, found);
    if (found) {
      context.params = paramsOf(found.template.segments, path);
      context.explain?.({
        stage: 'route',
        outcome: 'pass',
        name: found.route.name,
        text: `matches ${formatTemplate(found.template)}`,
        values: { ...context.params },
      });
    }
    const result =
      found?.route ?? this.#refuse(context, { code: 'no_route', reason: 'no route matches the request' });
    if (context.explain) this.#explainNearMisses(context, path, probeOf(context, asked ?? method), found);
    return result;
  }

  #refuse(context: Context, denial: Denial): Denial {
    context.explain?.({ stage: 'route', outcome: 'fail', text: denial.reason });
    return denial;
  }

  #match(context: Context, path: SplitPath, probe: Probe): Found {
    const found = this.#tree.find(path.segments, probe);
    if (!found || 'code' in found) return found;
    const caseMatters = this.#hasCapitals || MAY_HAVE_CAPITALS.test(context.path);
    if (!caseMatters && path.otherReadings.length === 0) return found;

    for (const segments of [path.segments, ...path.otherReadings]) {
      const mayFoldWider = this.#rules.case !== 'sensitive' && !segments.every(isAscii);
      const rival = [
        segments === path.segments ? undefined : this.#tree.find(segments, probe),
        this.#literalTree?.find(segments, probe),
        mayFoldWider ? this.#tree.find(segments.map(foldCaseWidely), probe) : undefined,
      ].find((other) => other && other !== found);
      if (!rival) continue;
      if ('code' in rival) return rival;
      const cause = segments === path.segments ? 'letter case (see paths.case)' : '";" or extra slashes';
      return {
        code: 'ambiguous_path',
        reason: `the path is either "${found.route.name}" or "${rival.route.name}", depending on how the upstream treats ${cause}`,
      };
    }
    return found;
  }

  /** HTTP/2 lets `delete` through, and some frameworks read it as DELETE. */
  #matchMethod(context: Context, path: SplitPath, method: string): Found {
    const found = this.#match(context, path, probeOf(context, method));
    if (method === 'GET' || !found || 'code' in found || !HAS_SMALL_LETTERS.test(method)) return found;
    const inCapitals = this.#match(context, path, probeOf(context, method.toUpperCase()));
    return inCapitals === found ? found : METHOD_CASE;
  }

  #matchPreflight(context: Context, path: SplitPath, asked: string): Found {
    const probe = probeOf(context, asked);
    // A preflight names the headers to come, but not their values.
    const announced = (context.request.headers.get('access-control-request-headers') ?? '')
      .toLowerCase()
      .split(/[ ,]+/);
    const isPending = ({ in: place, name }: RequestCondition): boolean =>
      place === 'header' && announced.includes(name);
    const found =
      this.#match(context, path, probe) ??
      this.#match(context, path, {
        ...probe,
        test: (all) => probe.test(all.filter((each) => !isPending(each))),
      });
    if (found && ('code' in found || found.route.guards.answersPreflights)) return found;
    // It will reach the upstream as OPTIONS, so a route that covers OPTIONS must have its say.
    return this.#match(context, path, probeOf(context, 'OPTIONS')) ?? found;
  }

  #explainNearMisses(context: Context, path: SplitPath, probe: Probe, found: RouteEntry | undefined): void {
    let count = 0;
    for (const entry of this.entries) {
      const miss = entry === found ? undefined : nearMiss(entry, path.segments, probe);
      if (miss === undefined) continue;
      context.explain?.({
        stage: 'route',
        outcome: 'note',
        name: entry.route.name,
        text: `not chosen: ${miss}`,
        depth: 1,
      });
      if (++count === MAX_NEAR_MISSES) return;
    }
  }
}
