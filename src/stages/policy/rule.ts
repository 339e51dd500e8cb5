import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Context } from '../../core/context.js';
import type { Answer, Question } from '../../core/question.js';
import type { ValuePath } from './reads.js';

export interface OpenQuestion {
  readonly question: Question;
  readonly key: string;
  readonly paths: readonly ValuePath[];
  readonly ask: () => MaybePromise<Answer>;
}

export interface Failure {
  /** False if the rule could not be evaluated, which `not` never turns into a pass. */
  readonly evaluated: boolean;
  /** For the log. It holds none of the request's values. */
  readonly why: string;
  /** Set while the answer to this question could still change the result. */
  readonly open?: OpenQuestion | undefined;
  /** Whether an authorizer failed to answer. */
  readonly unavailable?: boolean | undefined;
}

/** A policy, or a part of one. */
export interface Rule {
  readonly kind: 'leaf' | 'allOf' | 'anyOf' | 'not';
  /** Set on a named policy. */
  readonly name?: string | undefined;
  readonly label: string;
  /** Undefined if the rule passes. */
  readonly check: (context: Context) => Failure | undefined;
  readonly children: readonly Rule[];
  /** What this rule and its children may read. */
  readonly paths: readonly ValuePath[];
  /** Of a leaf's paths, those without which it can never pass. */
  readonly needs: readonly ValuePath[];
  /** The number of leaves, with named policies written out. */
  readonly size: number;
  /** Whether it is, or holds, an `ask`. */
  readonly asks?: boolean | undefined;
  /** Set on a `scopes` leaf: the scopes that a caller who holds `held` should ask for. */
  readonly scopesToAsk?: ((held: readonly string[]) => readonly string[]) | undefined;
}

export function unmet(label: string): Failure {
  return { evaluated: true, why: `${label} does not pass` };
}

export function unevaluated(label: string, cause: string): Failure {
  return { evaluated: false, why: `${label} cannot be evaluated: ${cause}` };
}

export function leaf(label: string, paths: readonly ValuePath[], check: Rule['check'], needs = paths): Rule {
  return { kind: 'leaf', label, check, children: [], paths, needs, size: 1 };
}

/** A leaf whose test says whether it passes, or else why it cannot be evaluated. */
export function simpleRule(
  label: string,
  paths: readonly ValuePath[],
  test: (context: Context) => boolean | string,
): Rule {
  const no = unmet(label);
  return leaf(label, paths, (context) => {
    const result = test(context);
    if (typeof result === 'string') return unevaluated(label, result);
    return result ? undefined : no;
  });
}

function branch(kind: Rule['kind'], children: readonly Rule[], check: Rule['check']): Rule {
  const paths = [...new Set(children.flatMap((child) => child.paths))];
  const size = children.reduce((sum, child) => sum + child.size, 0);
  return {
    kind,
    label: kind,
    check,
    children,
    paths,
    needs: [],
    size,
    asks: children.some(({ asks }) => asks),
  };
}

/**
 * A rule that cannot be evaluated outweighs an unmet one, or a `not` around both would let the request in. An
 * unmet one settles an allOf whatever an authorizer would say, so none is asked.
 */
function weightOf({ evaluated, open, unavailable }: Failure): number {
  if (open) return 0;
  if (unavailable) return 1;
  return evaluated ? 2 : 3;
}

export function allOf(children: readonly Rule[]): Rule {
  if (children.length === 1) return children[0] as Rule;
  return branch('allOf', children, (context) => {
    let heaviest: Failure | undefined;
    for (const child of children) {
      const failure = child.check(context);
      if (failure && (!heaviest || weightOf(failure) > weightOf(heaviest))) heaviest = failure;
    }
    return heaviest;
  });
}

export function anyOf(children: readonly Rule[]): Rule {
  return branch('anyOf', children, (context) => {
    let evaluated = true;
    let whys = '';
    let open: Failure['open'];
    let unavailable: Failure['unavailable'];
    for (const child of children) {
      const failure = child.check(context);
      if (!failure) return undefined;
      evaluated &&= failure.evaluated;
      open ??= failure.open;
      unavailable ||= failure.unavailable;
      whys += whys ? `; ${failure.why}` : failure.why;
    }
    return { evaluated, open, unavailable, why: `no branch of anyOf passes (${whys})` };
  });
}

export function not(child: Rule): Rule {
  const what = child.name === undefined ? child.label : `policy "${child.name}"`;
  const passed: Failure = { evaluated: true, why: `${what} passes, under not` };
  return branch('not', [child], (context) => {
    const failure = child.check(context);
    if (!failure) return passed;
    return failure.evaluated ? undefined : failure;
  });
}

export function named(name: string, rule: Rule): Rule {
  const check: Rule['check'] = (context) => {
    const failure = rule.check(context);
    return failure && { ...failure, why: `policy "${name}": ${failure.why}` };
  };
  return { ...(rule.name === undefined ? rule : branch('allOf', [rule], check)), name, check };
}
