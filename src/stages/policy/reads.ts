/** A value that a rule reads, as CEL would name it: `['identity', 'claims', 'email']`. It covers all inside it. */
export type ValuePath = readonly string[];

/** `any` where a name is computed, or the map is used whole. */
export type Names = ReadonlySet<string> | 'any';

/** What policies and expressions may read. */
export interface Reads {
  readonly headers: Names;
  readonly query: Names;
  readonly time: boolean;
  /** All of it, in full. */
  readonly paths: readonly ValuePath[];
}

/** Whether one of the paths is `target`, holds it or lies inside it. */
export function touches(paths: readonly ValuePath[], ...target: ValuePath): boolean {
  return paths.some((path) => path.every((step, index) => index >= target.length || step === target[index]));
}

export function distinctPaths(paths: readonly ValuePath[]): ValuePath[] {
  return [...new Map(paths.map((path) => [JSON.stringify(path), path])).values()];
}

export function pathText([variable, ...steps]: ValuePath): string {
  const written = steps.map((step) => (/^[A-Za-z_]\w*$/.test(step) ? `.${step}` : `['${step}']`));
  return variable + written.join('');
}

function namesUnder(paths: readonly ValuePath[], ...map: ValuePath): Names {
  const names = paths.filter((path) => touches([path], ...map)).map((path) => path[map.length]);
  return names.every((name) => name !== undefined) ? new Set(names) : 'any';
}

export function summarize(paths: readonly ValuePath[]): Reads {
  return {
    headers: namesUnder(paths, 'request', 'headers'),
    query: namesUnder(paths, 'request', 'query'),
    time: touches(paths, 'request', 'time'),
    paths: distinctPaths(paths),
  };
}

const pathsByReader = new WeakMap<object, readonly ValuePath[]>();

export function reading<Reader extends object>(paths: readonly ValuePath[], reader: Reader): Reader {
  pathsByReader.set(reader, paths);
  return reader;
}

/** What a route's policy stage, a Condition or a TextExpression may read. */
export function readsOf(reader: object | undefined): Reads {
  return summarize((reader && pathsByReader.get(reader)) ?? []);
}
