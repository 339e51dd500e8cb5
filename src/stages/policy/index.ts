import type { Expressions } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import type { CredentialSource } from '../../core/identity.js';
import type { Stage } from '../../core/snapshot.js';
import { textExpression, textFault } from './cel/results.js';
import { type CompilerParts, PolicyCompiler } from './compiler.js';
import { touches, type ValuePath } from './reads.js';
import { checkFit, type RouteFacts } from './route-fit.js';
import { minimumScopes } from './scopes.js';
import { conditionOf, type NamedPolicies, namedPolicies, policyStage } from './stage.js';

export { authorizerSchema } from './ask/schema.js';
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
  /** The scopes that a new caller should ask for. */
  minimumScopes(requirements: readonly Requirement[]): string[];
  /** For limits, which are counted before the resource is fetched. */
  readonly beforeResource: Expressions;
  warnOfUnused(): void;
  /** Call it once all else is compiled. */
  named(): NamedPolicies;
}

export interface PolicyParts extends CompilerParts {
  /** Where the authenticators look for credentials, so that no explanation shows one. */
  readonly credentialSources?: readonly CredentialSource[];
}

export function compilePolicies(section: Setting, parts: PolicyParts): Policies {
  const { credentialSources = [] } = parts;
  const compiler = new PolicyCompiler(section, parts);
  const authorizers = [...compiler.authorizers.all().keys()];
  const byName = compiler.catalog.all();
  const pathsInUse = new Set<ValuePath>();
  const using = <T extends { readonly paths: readonly ValuePath[] }>(reader: T): T => {
    for (const path of reader.paths) pathsInUse.add(path);
    return reader;
  };

  const expressions = (inspect?: (setting: Setting, paths: readonly ValuePath[]) => void): Expressions => ({
    condition(setting) {
      const rule = compiler.enforced(setting);
      if (rule?.asks) return setting.mistake('cannot `ask` an authorizer; only `require` can wait for one');
      if (rule) inspect?.(setting, rule.paths);
      return rule && conditionOf(using(rule));
    },
    text(setting) {
      const expression = compiler.expression(setting, textFault);
      if (expression) inspect?.(setting, expression.paths);
      return expression && textExpression(using(expression));
    },
  });

  return {
    ...expressions(),
    beforeResource: expressions((setting, paths) => {
      if (touches(paths, 'resource'))
        setting.warn('reads `resource`, which is fetched only after limits are counted');
    }),
    forRoute(requirements, route) {
      const required = requirements.flatMap(({ setting, shadow }) => {
        const policy = setting.value === false ? setting.mistake(NEVER_CLEARED) : compiler.policy(setting);
        return policy ? [{ rule: using(policy.rule), shadow: shadow || policy.shadow, setting }] : [];
      });
      if (route) checkFit(required, route);
      if (required.length === 0) return undefined;
      return policyStage(
        required.map(({ rule, shadow, setting }) => ({ rule, shadow, inBaseline: setting.inBaseline })),
        credentialSources,
      );
    },
    minimumScopes(requirements) {
      const scopes = requirements.flatMap(({ setting, shadow }) => {
        const policy = setting.value !== false && compiler.policy(setting);
        return policy && !shadow && !policy.shadow ? minimumScopes(policy.rule) : [];
      });
      return [...new Set(scopes)];
    },
    warnOfUnused() {
      compiler.catalog.warnOfUnused();
      compiler.authorizers.warnOfUnused();
    },
    named: () => namedPolicies(byName, authorizers, [...pathsInUse], credentialSources),
  };
}
