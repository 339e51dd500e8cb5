import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { CredentialSource } from '../../core/identity.js';
import type { Condition, Stage } from '../../core/snapshot.js';
import { answerQuestions } from './ask/answering.js';
import type { Policy } from './compiler.js';
import { explainRule } from './explain.js';
import { type RequiredPolicy, withPolicies } from './names.js';
import { type Reads, reading, summarize, type ValuePath } from './reads.js';
import type { Failure, Rule } from './rule.js';
import { neededScopes } from './scopes.js';

function denialOf({ rule, inBaseline }: RequiredPolicy, failure: Failure): Denial {
  const reason = rule.name === undefined ? `require: ${failure.why}` : failure.why;
  return {
    code: failure.unavailable ? 'unavailable' : 'forbidden',
    reason: inBaseline ? `baseline: ${reason}` : reason,
  };
}

export function policyStage(
  policies: readonly RequiredPolicy[],
  secrets: readonly CredentialSource[],
): Stage {
  const paths = policies.flatMap(({ rule }) => rule.paths);
  const enforced = policies.filter(({ shadow }) => !shadow).map(({ rule }) => rule);
  const judge = (context: Context): Denial | undefined => {
    let denial: Denial | undefined;
    let unasked: Denial | undefined;
    for (const policy of policies) {
      const { rule, shadow, inBaseline } = policy;
      if (context.explain)
        explainRule(rule, context, { failed: shadow ? 'shadow' : 'fail', secrets, inBaseline });
      // The rest are still explained, so that one `check` shows all that a caller lacks.
      const failure = denial ? undefined : rule.check(context);
      // A question stays open only when another rule refuses, which is then the reason to give.
      if (failure?.open) unasked ??= shadow ? undefined : denialOf(policy, failure);
      else if (failure && shadow) context.shadow ??= denialOf(policy, failure);
      else if (failure) denial = denialOf(policy, failure);
    }
    denial ??= unasked;
    const scopes = denial && neededScopes(enforced, context);
    return denial && scopes ? { ...denial, scopes } : denial;
  };
  const asking: Stage = (context) => andThen(answerQuestions(policies, context), () => judge(context));
  return withPolicies(policies, reading(paths, policies.some(({ rule }) => rule.asks) ? asking : judge));
}

export function conditionOf(rule: Rule): Condition {
  return reading<Condition>(rule.paths, (context) => {
    const failure = rule.check(context);
    if (!failure) return true;
    return failure.evaluated ? false : undefined;
  });
}

export interface PolicyResult {
  /** Undefined if the policy cannot be evaluated, which refuses too. */
  readonly holds: boolean | undefined;
  /** Whether that is because an authorizer failed to answer. */
  readonly unavailable: boolean;
  /** Whether the policy has `mode: shadow`. */
  readonly shadow: boolean;
  /** The rule that failed. */
  readonly reason: string | undefined;
}

/** A configuration's named policies. It keeps no Setting alive. */
export interface NamedPolicies {
  readonly names: readonly string[];
  readonly authorizers: readonly string[];
  /** What all the policies and expressions in use may read. */
  readonly reads: Reads;
  /** Undefined for an unknown name. It explains itself to `context.explain`. */
  evaluate(name: string, context: Context): MaybePromise<PolicyResult> | undefined;
}

export function namedPolicies(
  policies: ReadonlyMap<string, Policy>,
  authorizers: readonly string[],
  pathsInUse: readonly ValuePath[],
  secrets: readonly CredentialSource[],
): NamedPolicies {
  return {
    names: [...policies.keys()],
    authorizers,
    reads: summarize(pathsInUse),
    evaluate(name, context) {
      const policy = policies.get(name);
      if (!policy) return undefined;
      const { rule, shadow } = policy;
      return andThen(rule.asks ? answerQuestions([{ rule, shadow: false }], context) : undefined, () => {
        if (context.explain) explainRule(rule, context, { failed: shadow ? 'shadow' : 'fail', secrets });
        const failure = rule.check(context);
        const holds = failure?.evaluated === false ? undefined : !failure;
        return { holds, unavailable: failure?.unavailable === true, shadow, reason: failure?.why };
      });
    },
  };
}
