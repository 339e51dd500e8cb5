import { linearRegExp } from '../../common/linear-regexp.js';
import type { StringMatcher } from './envoy.js';

/** Undefined if the matcher is of a kind that doctor cannot evaluate. */
export function matches(matcher: StringMatcher, text: string): boolean | undefined {
  const { exact, prefix, suffix, contains, safe_regex, ignore_case } = matcher;
  const folded = (each: string): string => (ignore_case ? each.toLowerCase() : each);
  if (exact !== undefined) return folded(text) === folded(exact);
  if (prefix !== undefined) return folded(text).startsWith(folded(prefix));
  if (suffix !== undefined) return folded(text).endsWith(folded(suffix));
  if (contains !== undefined) return folded(text).includes(folded(contains));
  try {
    return safe_regex && linearRegExp(`^(?:${safe_regex.regex})$`).test(text);
  } catch {
    return undefined;
  }
}
