import { withHyphens } from '../common/header-text.js';
import type { Context } from '../core/context.js';
import type { Denial } from '../core/denial.js';

/** A header or query parameter that must have one of `values`. */
export interface RequestCondition {
  readonly in: 'header' | 'query';
  readonly name: string;
  readonly values: readonly string[];
}

/** Every value that some upstream would read under the condition's name, with whether it is spelled just so. */
function valuesFor(
  { in: place, name }: RequestCondition,
  context: Context,
): { value: string; exact: boolean }[] {
  // CGI servers read `_` as `-`; some query parsers ignore case, and read `name[]` as `name`.
  const spelling =
    place === 'header' ? withHyphens : (key: string): string => key.toLowerCase().replace(/\[.*/s, '');
  const wanted = spelling(name);
  const found: { value: string; exact: boolean }[] = [];
  for (const [key, value] of place === 'header' ? context.request.headers : context.query) {
    const sameBrackets = key === name || !(key.includes('[') && name.includes('['));
    if (sameBrackets && spelling(key) === wanted) found.push({ value, exact: key === name });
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
        reason: `a route depends on the ${what} ${condition.name}, which is repeated, holds a comma or is spelled another way`,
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
