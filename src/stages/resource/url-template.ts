import { suggestion } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';
import type { Params } from '../../core/context.js';

const PLACEHOLDER = /\{(\*\*)?([^{}]*)\}/g;
/** Segments that a server would resolve or merge away, and so fetch something else. */
const VANISHING_SEGMENT = /\/(?:\.|%2e){1,2}(?:[/;]|$)|\/\//i;

export function templateFaults(template: string, params: readonly string[]): string[] {
  if (/^[^/]*\/\/[^/?]*[{}]/.test(template)) return ['a parameter can be used only in the path or query'];
  const bare = template.replace(PLACEHOLDER, 'x');
  if (!/^https?:\/\/[^\s#{}\\]+$/i.test(bare) || !URL.canParse(bare))
    return ['must be an http:// or https:// URL, with parameters written as {name}'];
  if (hasVanishingSegment(bare)) return ['must have no empty or dot segments'];
  return paramsIn(template)
    .filter((name) => !params.includes(name))
    .map((name) => `the route has no parameter ${quoted(name)}${suggestion(name, params)}`);
}

function hasVanishingSegment(url: string): boolean {
  const [path = ''] = url.slice(url.indexOf('//') + 2).split('?', 1);
  return VANISHING_SEGMENT.test(path);
}

export function paramsIn(template: string): string[] {
  return [...template.matchAll(PLACEHOLDER)].map(([, , name = '']) => name);
}

/** `{name}` stays one segment, and `{**name}` keeps its slashes. Undefined if the values can name no resource. */
export function fillTemplate(template: string, params: Params): string | undefined {
  let usable = true;
  const url = template.replace(PLACEHOLDER, (_, keepsSlashes: string | undefined, name: string) => {
    const value = Object.hasOwn(params, name) ? params[name] : undefined;
    // Some servers decode %2F before they resolve dots.
    usable &&= Boolean(value) && !/(?:^|[/\\])\.\.?(?:[/\\;]|$)/.test(value ?? '');
    const escaped = encodeURIComponent(value?.toWellFormed() ?? '');
    return keepsSlashes ? escaped.replaceAll('%2F', '/') : escaped;
  });
  return usable && !hasVanishingSegment(url) ? url : undefined;
}
