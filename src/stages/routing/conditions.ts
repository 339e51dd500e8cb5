import { withHyphens } from '../../common/header-text.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';

/** A header or query parameter that must have one of `values`. */
export interface RequestCondition {
  readonly in: 'header' | 'query';
  readonly name: string;
  readonly values: readonly string[];
}

const RESPELLED = /[[\]. ]/;

/** PHP reads `a.b`, `a b` and `a[b` as `a_b`, and drops leading spaces. */
function withUnderscores(key: string): string {
  return key.trimStart().replace(/[[. ]/g, '_');
}

/** Parsers that nest read `name[]` and `[name]` as `name`. */
function stemOf(key: string): string {
  return withUnderscores(key.replace(/^[[\]]+|[[\]].*/gs, ''));
}

/** Some query parsers also ignore case. */
function mayMeanParameter(written: string, name: string): boolean {
  const [key, wanted] = [written.toLowerCase(), name.toLowerCase()];
  if (!RESPELLED.test(key) && !RESPELLED.test(wanted)) return key === wanted;
  if (key.includes('[') && wanted.includes('[')) return key.startsWith(wanted);
  const stem = stemOf(wanted);
  return stemOf(key) === stem || withUnderscores(key) === stem;
}

/** CGI servers read `_` as `-`. */
function mayMeanHeader(written: string, name: string): boolean {
  return written.length === name.length && withHyphens(written) === withHyphens(name);
}

/** Every value that some upstream would read under the condition's name, with whether it is spelled just so. */
function valuesFor(
  { in: place, name }: RequestCondition,
  context: Context,
): { value: string; exact: boolean }[] {
  const mayMean = place === 'header' ? mayMeanHeader : mayMeanParameter;
  const found: { value: string; exact: boolean }[] = [];
  for (const [key, value] of place === 'header' ? context.request.headers : context.query) {
    if (key === name || mayMean(key, name)) found.push({ value, exact: key === name });
  }
  return found;
}

/** Whether all the conditions hold; or a denial, if the upstream might read other values than postern would. */
export function testConditions(conditions: readonly RequestCondition[], context: Context): boolean | Denial {
  let holds = true;
  for (const condition of conditions) {
    const [first, second] = valuesFor(condition, context);
    if (second || (first && (!first.exact || first.value.includes(',')))) {
      const what = condition.in === 'header' ? 'header' : 'parameter';
      return {
        code: 'invalid_request',
        reason: `a route depends on the ${what} ${condition.name}, which is repeated, contains a comma or is spelled another way`,
      };
    }
    holds &&= first !== undefined && condition.values.includes(first.value);
  }
  return holds;
}

/** Whether one request could satisfy both. */
export function canCoincide(ours: readonly RequestCondition[], theirs: readonly RequestCondition[]): boolean {
  return ours.every((one) =>
    theirs.every(
      (other) =>
        one.in !== other.in ||
        one.name !== other.name ||
        one.values.some((value) => other.values.includes(value)),
    ),
  );
}

export function formatCondition({ in: place, name, values }: RequestCondition): string {
  return place === 'header' ? `${name}: ${values.join('|')}` : `?${name}=${values.join('|')}`;
}
