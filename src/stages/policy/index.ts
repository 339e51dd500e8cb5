import type { Build, Expressions } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import type { CredentialSource } from '../../core/identity.js';
import type { Stage } from '../../core/snapshot.js';
import { textExpression } from './cel/results.js';
import { PolicyCompiler } from './compiler.js';
import type { ValuePath } from './reads.js';
import { checkFit, type RouteFacts } from './route-fit.js';
import { conditionOf, type NamedPolicies, namedPolicies, policyStage } from './stage.js';

export { readsOf, type ValuePath } from './reads.js';
export { policySchema, requireSchema } from './schema.js';
export type { NamedPolicies } from './stage.js';

const NEVER_CLEARED = 'cannot be cleared; move the inherited policy to the groups or routes that need it';

/** One item of a `require`: a policy's name, or a policy written in place. */
export interface Requirement {
  readonly setting: Setting;
  /** Whether the route's `mode: shadow` covers it. */
  readonly shadow: boolean;
}

/** It holds the settings: keep only what its methods give. */
export interface Policies extends Expressions {
  /** Undefined if nothing is required. `route` is undefined for `defaults` and groups. */
  forRoute(requirements: readonly Requirement[], route?: RouteFacts | undefined): Stage | undefined;
  warnOfUnused(): void;
  /** Call it once all else is compiled. */
  named(): NamedPolicies;
}

export interface PolicyParts {
  readonly build: Build;
  readonly authenticatorNames: readonly string[];
  /** Where the authenticators look for credentials, so that no explanation shows one. */
  readonly credentialSources?: readonly CredentialSource[];
}

export function compilePolicies(section: Setting, parts: PolicyParts): Policies {
  const { authenticatorNames, credentialSources = [] } = parts;
  const compiler = new PolicyCompiler(section, authenticatorNames);
  const byName = compiler.catalog.all();
  const pathsInUse = new Set<ValuePath>();
  const using = <T extends { readonly paths: readonly ValuePath[] }>(reader: T): T => {
    for (const path of reader.paths) pathsInUse.add(path);
    return reader;
  };

  return {
    forRoute(requirements, route) {
      const required = requirements.flatMap(({ setting, shadow }) => {
        const policy = setting.value === false ? setting.mistake(NEVER_CLEARED) : compiler.policy(setting);
        return policy ? [{ rule: using(policy.rule), shadow: shadow || policy.shadow, setting }] : [];
      });
      if (route) checkFit(required, route);
      if (required.length === 0) return undefined;
      return policyStage(
        required.map(({ rule, shadow }) => ({ rule, shadow })),
        credentialSources,
      );
    },
    condition(setting) {
      const rule = compiler.enforced(setting);
      return rule && conditionOf(using(rule));
    },
    text(setting) {
      const expression = compiler.expression(setting);
      return expression && textExpression(using(expression));
    },
    warnOfUnused: () => compiler.catalog.warnOfUnused(),
    named: () => namedPolicies(byName, [...pathsInUse], credentialSources),
  };
}
