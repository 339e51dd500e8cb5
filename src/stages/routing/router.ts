import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import { preflightMethod } from '../../core/request.js';
import type { Route } from '../../core/snapshot.js';
import { type RequestCondition, testConditions } from './conditions.js';
import { foldCase, foldCaseWidely, isAscii } from './letter-case.js';
import { nearMiss } from './near-misses.js';
import { refuseOverrides } from './overrides.js';
import { paramsOf } from './params.js';
import { ambiguous, type SplitPath, splitPath } from './path.js';
import { RouteTable } from './route-table.js';
import type { PathRules } from './schema.js';
import { formatTemplate } from './template.js';
import type { Pattern, Probe } from './tree.js';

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

/** Chooses a request's route, and refuses a request that an upstream might route otherwise. */
export class Router {
  readonly entries: RouteEntry[] = [];
  readonly #rules: PathRules;
  readonly #table: RouteTable<RouteEntry>;
  /** Under `paths.case: either`, how an upstream that minds letter case would route. */
  readonly #literalTable: RouteTable<RouteEntry> | undefined;
  #hasCapitals = false;

  constructor(rules: PathRules) {
    this.#rules = rules;
    this.#table = new RouteTable(rules.case === 'sensitive' ? String : foldCase);
    if (rules.case === 'either') this.#literalTable = new RouteTable(String);
  }

  /** Gives a route that ties with this one, if there is one. */
  add(entry: RouteEntry): RouteEntry | undefined {
    this.entries.push(entry);
    const { segments, verb = '' } = entry.template;
    const literals = [verb, ...segments.map((segment) => (segment.kind === 'literal' ? segment.text : ''))];
    this.#hasCapitals ||= literals.some((text) => text !== foldCase(text));
    this.#literalTable?.add(entry);
    return this.#table.add(entry);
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
      const { splitAtBackslashes: split } = path;
      const alsoFits = split && this.#table.find(split, probeOf(context, asked ?? method)) === found;
      context.params = paramsOf(found.template, path, alsoFits ? split : undefined);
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
    const found = this.#table.find(path.segments, probe);
    if (!found || 'code' in found) return found;
    if (path.escapedColon && this.#dependsOnColon(found, path, probe))
      return ambiguous('"%3A" in place of the colon before a verb');
    const caseMatters = this.#hasCapitals || MAY_HAVE_CAPITALS.test(context.path);
    if (!caseMatters && path.otherReadings.length === 0) return found;

    for (const segments of [path.segments, ...path.otherReadings]) {
      const mayFoldWider = this.#rules.case !== 'sensitive' && !segments.every(isAscii);
      const rival = [
        segments === path.segments ? undefined : this.#table.find(segments, probe),
        this.#literalTable?.find(segments, probe),
        mayFoldWider ? this.#table.find(segments.map(foldCaseWidely), probe) : undefined,
      ].find((other) => other && other !== found);
      if (!rival) continue;
      if ('code' in rival) return rival;
      const cause =
        segments === path.segments ? 'letter case (see paths.case)' : '";", extra slashes or odd characters';
      return {
        code: 'ambiguous_path',
        reason: `the path is either "${found.route.name}" or "${rival.route.name}", depending on how the upstream treats ${cause}`,
      };
    }
    return found;
  }

  /** Some upstreams decode before they look for a verb; others take "7%3Acancel" for an id. */
  #dependsOnColon({ template }: RouteEntry, { segments }: SplitPath, probe: Probe): boolean {
    if (template.verb !== undefined) return true;
    if (template.segments[segments.length - 1]?.kind !== 'literal') return false;
    // A route that itself has "%3A" expects that spelling.
    if (/%3a/i.test(template.path)) return false;
    const undecoded = segments.with(-1, segments.at(-1)?.replaceAll(':', '%3A') ?? '');
    return this.#table.find(undecoded, probe) !== undefined;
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
