import type { Rule } from './rule.js';

/** The scopes that a new caller should ask for. Of an `anyOf`, those of the branch that needs fewest. */
export function minimumScopes(rule: Rule): readonly string[] {
  if (rule.scopesToAsk) return rule.scopesToAsk([]);
  const each = rule.kind === 'not' ? [] : rule.children.map(minimumScopes);
  return rule.kind === 'anyOf' ? (each.sort((a, b) => a.length - b.length)[0] ?? []) : each.flat();
}
