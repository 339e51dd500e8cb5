import { nearestName } from '../../common/suggest.js';
import { formatCondition } from './conditions.js';
import { foldCase } from './letter-case.js';
import { splitVerb } from './route-table.js';
import { CONSTRAINTS, type Segment } from './template.js';
import type { Pattern, Probe } from './tree.js';

/** Marks a difference too large for the route to be worth a mention. */
const FAR = Symbol('far');

function segmentMiss(wanted: Segment, given: string | undefined): string | typeof FAR | undefined {
  if (wanted.kind === 'rest') return undefined;
  if (wanted.kind === 'literal') {
    if (given === undefined) return FAR;
    if (foldCase(given) === foldCase(wanted.text)) return undefined;
    return given.length > 3 && nearestName(given, [wanted.text])
      ? `it has "${wanted.text}" in its path`
      : FAR;
  }
  if (given === undefined) return wanted.optional ? undefined : `it needs a value for {${wanted.name}}`;
  const fits = !wanted.constraint || CONSTRAINTS[wanted.constraint](given);
  return fits ? undefined : `{${wanted.name}} must be ${wanted.constraint}`;
}

function fitsHost(pattern: string, host: string): boolean {
  return pattern.startsWith('*') ? host.endsWith(pattern.slice(1)) : pattern === host;
}

/** The one thing that keeps a request from a route; undefined if there are several. */
export function nearMiss(pattern: Pattern, path: readonly string[], probe: Probe): string | undefined {
  const { template, hosts, conditions } = pattern;
  const { stem: segments = path, verb = '' } = (template.verb && splitVerb(path)) || {};
  if (segments.length > template.segments.length && template.segments.at(-1)?.kind !== 'rest')
    return undefined;
  const misses = template.segments
    .map((wanted, index) => segmentMiss(wanted, segments[index]))
    .filter(Boolean);
  if (template.verb && foldCase(verb) !== foldCase(template.verb))
    misses.push(`it ends in ":${template.verb}"`);
  const { methods } = template;
  if (methods && !methods.includes(probe.method) && !(probe.method === 'HEAD' && methods.includes('GET'))) {
    misses.push(`it takes ${methods.join(' or ')}`);
  }
  if (hosts.length > 0 && !hosts.some((host) => fitsHost(host, probe.host)))
    misses.push(`it is for ${hosts.join(' or ')}`);
  if (probe.test(conditions) !== true)
    misses.push(`it needs ${conditions.map(formatCondition).join(' and ')}`);
  const [miss = 'it fits, but is less specific', another] = misses;
  return another || miss === FAR ? undefined : miss;
}
