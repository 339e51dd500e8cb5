// The matrix's values for path parameters.
import { noneNamed } from '../../common/suggest.js';
import type { Setting } from '../../config/setting.js';
import type { RouteEntry } from '../../stages/routing/router.js';
import { CONSTRAINTS, paramNames, type Segment } from '../../stages/routing/template.js';

export function checkParamNames(params: Setting, entries: readonly RouteEntry[]): void {
  const names = new Set(entries.flatMap(({ template }) => paramNames(template.segments)));
  for (const [name, setting] of params.entries()) {
    if (!names.has(name)) setting.keyMistake(noneNamed('path parameter', name, names));
  }
}

/** The route with its parameters written out. A route's `own` value outranks a `shared` one. */
export function withParams(entry: RouteEntry, own: Setting, shared: Setting): RouteEntry {
  const segments = entry.template.segments.flatMap((segment): Segment | Segment[] => {
    if (segment.kind === 'literal') return segment;
    const setting = (own.has(segment.name) ? own : shared).at(segment.name);
    if (!setting.present) return segment;
    const value = String(setting.value);
    if (segment.kind === 'rest') return value.split('/').map((text) => ({ kind: 'literal', text }));
    if (!segment.constraint || CONSTRAINTS[segment.constraint](value))
      return { kind: 'literal', text: value };
    setting.mistake(`does not fit {${segment.name}:${segment.constraint}} of the route ${entry.route.name}`);
    return segment;
  });
  return { ...entry, template: { ...entry.template, segments } };
}
