import { withHyphens } from '../../common/header-text.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';

const OVERRIDE_HEADERS = new Set([
  'x-http-method-override',
  'x-http-method',
  'x-method-override',
  'x-original-url',
  'x-rewrite-url',
]);
const OVERRIDE_HEADER_START = /^x[-_](?:http|method|original|rewrite)[-_]/;
// PHP reads ".method" as "_method", and most parsers read "_method[]" as a list of it.
const METHOD_PARAMETER = /^ *[_.]method(?:\[|\0|$)|^\[_method\]/i;

function refusal(what: string): Denial {
  return {
    code: 'invalid_request',
    reason: `${what} could make the upstream run another request than the one checked (see paths.overrides)`,
  };
}

/** Refuses what some frameworks take as the request's real method or path. */
export function refuseOverrides(context: Context): Denial | undefined {
  for (const name of context.request.headers.keys()) {
    if (name[0] !== 'x' || !OVERRIDE_HEADER_START.test(name)) continue;
    if (OVERRIDE_HEADERS.has(withHyphens(name))) return refusal(`the header ${name}`);
  }
  if (!/method|%/i.test(context.queryText)) return undefined;
  for (const name of context.query.keys()) {
    if (METHOD_PARAMETER.test(name)) return refusal('the parameter _method');
  }
  return undefined;
}
