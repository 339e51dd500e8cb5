import type { NamedRule, Stage } from '../../core/snapshot.js';
import type { Policy } from './compiler.js';
import type { Rule } from './rule.js';

export interface RequiredPolicy extends Policy {
  /** Whether it is the baseline that requires it. */
  readonly inBaseline: boolean;
}

const policiesByStage = new WeakMap<Stage, readonly RequiredPolicy[]>();

/** A policy that is written in place has no name, so its rules stand for one. Labels hold no secret. */
function nameOf({ name, kind, label, children }: Rule): string {
  return name ?? (kind === 'leaf' ? label : `${kind}(${children.map(nameOf).join(', ')})`);
}

export function withPolicies(policies: readonly RequiredPolicy[], stage: Stage): Stage {
  policiesByStage.set(stage, policies);
  return stage;
}

/** The policies of a route's policy stage. */
export function policiesOf(stage: Stage | undefined): NamedRule[] {
  const policies = (stage && policiesByStage.get(stage)) ?? [];
  return policies.map(({ rule, shadow, inBaseline }) => ({
    name: nameOf(rule),
    shadow,
    baseline: inBaseline,
  }));
}
