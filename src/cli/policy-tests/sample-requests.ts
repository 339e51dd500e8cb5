// Makes up requests that reach a route.
import { Context } from '../../core/context.js';
import type { Request } from '../../core/request.js';
import type { Snapshot } from '../../core/snapshot.js';
import type { RouteEntry } from '../../stages/routing/router.js';
import type { Constraint, Template } from '../../stages/routing/template.js';
import type { Target } from './scenario.js';

const USUAL_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];

/** The second of each is for when a more specific route takes the first. */
const SAMPLES: Readonly<Record<Constraint | 'plain', readonly [string, string]>> = {
  int: ['1', '90817263'],
  uuid: ['00000000-0000-4000-8000-000000000001', '5f0c1e2d-3b4a-4c5d-8e6f-7a8b9c0d1e2f'],
  alpha: ['sample', 'anothersample'],
  datetime: ['2000-01-01', '2001-02-03T04:05:06Z'],
  plain: ['sample-1', 'another-sample-2'],
};

/** How many segments a catch-all is given, in turn. */
const REST_LENGTHS = [1, 0, 2, 3, 65];

function paths({ segments, verb }: Template): string[] {
  const last = segments.at(-1);
  const isOptional = last?.kind === 'param' && last.optional;
  const endings = last?.kind === 'rest' ? REST_LENGTHS : isOptional ? [1, 0] : [1];
  return endings.flatMap((length) =>
    ([0, 1] as const).map((choice) => {
      const texts = segments.flatMap((segment) => {
        if (segment.kind === 'literal') return encodeURIComponent(segment.text);
        const constraint = segment.kind === 'param' ? segment.constraint : undefined;
        return Array<string>(segment === last ? length : 1).fill(SAMPLES[constraint ?? 'plain'][choice]);
      });
      return `/${texts.join('/')}${verb ? `:${verb}` : ''}`;
    }),
  );
}

export interface Sample extends Target {
  readonly headers: Readonly<Record<string, string>>;
}

function* candidates(entry: RouteEntry, methods: readonly string[], usualHost: string): Generator<Sample> {
  const { template, hosts, conditions } = entry;
  const pairs = (place: string): [string, string][] =>
    conditions.filter((each) => each.in === place).map(({ name, values }) => [name, values[0] ?? '']);
  const query = new URLSearchParams(pairs('query')).toString();
  const headers = Object.fromEntries(pairs('header'));
  const named = hosts.map((host) => host.replace('*', 'sample-1'));
  for (const host of named.length > 0 ? named : [usualHost, 'sample.invalid']) {
    for (const method of methods) {
      for (const path of paths(template))
        yield { method, url: `https://${host}${path}${query && `?${query}`}`, headers };
    }
  }
}

export function routeNameFor(snapshot: Snapshot, request: Request): string | undefined {
  const found = snapshot.findRoute(new Context(request, snapshot.identifyClient(request), 0, {}));
  return 'code' in found ? undefined : found.name;
}

/** One request for each method that the route names, or one in all; none for a method that others take. */
export function samplesFor(
  entry: RouteEntry,
  usualHost: string,
  reaches: (sample: Sample) => boolean,
): Sample[] {
  const choices = entry.template.methods?.map((method) => [method]) ?? [USUAL_METHODS];
  return choices.flatMap((methods) => {
    for (const sample of candidates(entry, methods, usualHost)) if (reaches(sample)) return [sample];
    return [];
  });
}
