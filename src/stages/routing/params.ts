import { NO_PARAMS, type Params } from '../../core/context.js';
import type { SplitPath } from './path.js';
import { splitVerb } from './route-table.js';
import type { Segment, Template } from './template.js';

function valueAt(
  index: number,
  { segments, verb }: Template,
  reading: readonly string[],
): string | undefined {
  const texts = verb === undefined ? reading : (splitVerb(reading)?.stem ?? reading);
  return segments[index]?.kind === 'rest' ? texts.slice(index).join('/') : texts[index];
}

/** `otherReading` is a second way to split the path that leads to the same route. */
export function paramsOf(template: Template, path: SplitPath, otherReading?: readonly string[]): Params {
  let params: Record<string, string | undefined> | undefined;
  for (let index = 0; index < template.segments.length; index++) {
    const wanted = template.segments[index] as Segment;
    if (wanted.kind === 'literal') continue;
    const value = valueAt(index, template, path.segments);
    const otherValue = otherReading ? valueAt(index, template, otherReading) : value;
    if (value === undefined && otherValue === undefined) continue;
    params ??= Object.create(null) as Record<string, string | undefined>;
    // "alice;x" is alice to some upstreams and someone else to others, so no policy may rely on it.
    const uncertain = wanted.kind === 'rest' ? path.uncertain.includes(true, index) : path.uncertain[index];
    params[wanted.name] = uncertain || value !== otherValue ? undefined : value;
  }
  return params ?? NO_PARAMS;
}
