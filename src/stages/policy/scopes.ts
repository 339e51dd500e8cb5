import type { Context } from '../../core/context.js';
import type { Rule } from './rule.js';

type Scopes = readonly string[] | undefined;

function forAll(rules: readonly Rule[], context: Context): Scopes {
  const each = rules.map((rule) => forOne(rule, context));
  return each.every((scopes) => scopes !== undefined) ? [...new Set(each.flat())] : undefined;
}

/** An authorizer is not asked while a scope is missing, and may yet say yes. */
function mayPass(rule: Rule, context: Context): boolean {
  const failure = rule.check(context);
  return !failure || failure.open !== undefined;
}

function forOne(rule: Rule, context: Context): Scopes {
  if (rule.scopesToAsk) return rule.scopesToAsk(context.identity?.scopes ?? []);
  if (rule.kind === 'allOf') return forAll(rule.children, context);
  if (rule.kind !== 'anyOf') return mayPass(rule, context) ? [] : undefined;
  const passing = rule.children.find((child) => !child.check(context));
  return (passing ? [passing] : rule.children).map((child) => forOne(child, context)).find(Boolean);
}

function hasScopesRule(rule: Rule): boolean {
  return rule.scopesToAsk !== undefined || rule.children.some(hasScopesRule);
}

/**
 * The scopes with which the caller's token would pass all the rules, or undefined if scopes are not all that it
 * lacks. Those that it holds are included, since a client asks for its next token with this list alone.
 */
export function neededScopes(rules: readonly Rule[], context: Context): Scopes {
  return context.credential?.holds === 'token' && rules.some(hasScopesRule)
    ? forAll(rules, context)
    : undefined;
}

/** The scopes that a new caller should ask for. Of an `anyOf`, those of the branch that needs fewest. */
export function minimumScopes(rule: Rule): readonly string[] {
  if (rule.scopesToAsk) return rule.scopesToAsk([]);
  const each = rule.kind === 'not' ? [] : rule.children.map(minimumScopes);
  return rule.kind === 'anyOf' ? (each.sort((a, b) => a.length - b.length)[0] ?? []) : each.flat();
}
