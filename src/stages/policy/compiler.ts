import { noneNamed } from '../../common/suggest.js';
import { isMap } from '../../common/values.js';
import type { Build } from '../../config/build.js';
import { Catalog } from '../../config/catalog.js';
import { warnOfPeerPatterns } from '../../config/peer-settings.js';
import type { Setting } from '../../config/setting.js';
import { type Authorizer, compileAuthorizer } from './ask/authorizer.js';
import { compileAsk } from './ask/rule.js';
import { authenticatorsRule, claimRule, networksRule, peersRule, selectionRule } from './caller-rules.js';
import { compileExpression, type Expression } from './cel/expression.js';
import { impossibleAuthenticator } from './cel/impossible.js';
import { conditionFault, whenRule } from './cel/results.js';
import { textBut, type Variables, variableTypes } from './cel/types.js';
import { allOf, anyOf, named, not, type Rule } from './rule.js';
import { expressionSchema, policyLevelSchema } from './schema.js';
import { hoursRule, minimumAgeRule } from './time-rules.js';

/** Counted with named policies written out, which is what stops a few lines from doubling at each level. */
const MAX_RULES_PER_POLICY = 1000;

export interface Policy {
  readonly rule: Rule;
  readonly shadow: boolean;
}

export interface CompilerParts {
  readonly build: Build;
  readonly authenticatorNames: readonly string[];
  /** The `authorizers` section. */
  readonly authorizers: Setting;
}

/** Turns settings into rules. Each method reports its mistakes and then gives undefined. */
export class PolicyCompiler {
  readonly catalog: Catalog<Policy>;
  readonly authorizers: Catalog<Authorizer>;
  readonly #authenticators: ReadonlySet<string>;
  readonly #variables: Variables;
  /** By source: many routes inherit one expression, and parsing is slow. */
  readonly #expressions = new Map<string, Expression | string[]>();

  constructor(section: Setting, { build, authenticatorNames, authorizers }: CompilerParts) {
    this.authorizers = new Catalog('authorizer', authorizers, (definition, name) =>
      compileAuthorizer(definition, name, build),
    );
    this.#authenticators = new Set([...authenticatorNames, 'anonymous']);
    this.#variables = variableTypes(textBut(impossibleAuthenticator([...this.#authenticators])));
    this.catalog = new Catalog('policy', section, (definition, name) => {
      const policy = this.#written(definition);
      return policy && { rule: named(name, policy.rule), shadow: policy.shadow };
    });
  }

  /** A policy's name, or a policy written in place. */
  policy(setting: Setting): Policy | undefined {
    const { value } = setting;
    if (typeof value === 'string') return this.catalog.find(setting);
    return isMap(value) ? this.#written(setting) : setting.mistake("must be a policy's name or a policy");
  }

  /** The same, anywhere but directly in `require`. */
  enforced(setting: Setting): Rule | undefined {
    const policy = this.policy(setting);
    return policy?.shadow
      ? setting.mistake('a shadow policy can be used only directly in `require`')
      : policy?.rule;
  }

  /** `resultFault` says why the expression's result does not suit its place. `fallback` stands in for an absent setting. */
  expression(
    setting: Setting,
    resultFault?: (expression: Expression) => string | undefined,
    fallback?: string,
  ): Expression | undefined {
    const source = (!setting.present && fallback) || setting.parse(expressionSchema);
    if (source === undefined) return undefined;
    const compiled = this.#expressions.get(source) ?? compileExpression(source, this.#variables);
    this.#expressions.set(source, compiled);
    if (Array.isArray(compiled)) {
      for (const message of compiled) setting.mistake(message);
      return undefined;
    }
    for (const fault of [...compiled.faults, resultFault?.(compiled)]) if (fault) setting.warn(fault);
    return compiled;
  }

  #written(setting: Setting): Policy | undefined {
    const level = setting.parse(policyLevelSchema);
    if (!level) return undefined;
    const keys = setting.entries().filter(([key]) => key !== 'mode');
    if (keys.length === 0) return setting.mistake('a policy must not be empty');

    const rules = keys.flatMap(([key, value]): (Rule | undefined)[] => {
      if (key === 'anyOf') return [this.#combined(value, anyOf)];
      if (key === 'allOf') return [this.#combined(value, allOf)];
      if (key === 'not') return [mapped(this.enforced(value), not)];
      if (key === 'when') return [mapped(this.expression(value, conditionFault), whenRule)];
      if (key === 'ask') return [level.ask && compileAsk(value, level.ask, this)];
      if (key === 'roles' || key === 'scopes')
        return [level[key] && selectionRule(key, level[key], warner(value))];
      if (key === 'authenticators') return [level.authenticators && this.#pin(value, level.authenticators)];
      if (key === 'peers') {
        warnOfPeerPatterns(value);
        return [mapped(level.peers, peersRule)];
      }
      if (key === 'networks') return [mapped(level.networks, networksRule)];
      if (key === 'hours') return [mapped(level.hours, hoursRule)];
      if (key === 'minimumAge') return [mapped(level.minimumAge, minimumAgeRule)];
      if (key !== 'claims' || !level.claims) return [undefined];
      return Object.entries(level.claims).map(([claim, values]) =>
        claimRule(claim, values, warner(value.at(claim))),
      );
    });
    if (!rules.every((rule) => rule !== undefined)) return undefined;
    const rule = allOf(rules);
    if (rule.size <= MAX_RULES_PER_POLICY) return { rule, shadow: level.mode === 'shadow' };
    return setting.mistake(`has more than ${MAX_RULES_PER_POLICY} rules, with the policies that it names`);
  }

  #combined(list: Setting, combine: (rules: readonly Rule[]) => Rule): Rule | undefined {
    const rules = list.items().map((item) => this.enforced(item));
    if (rules.length === 0) return list.mistake('must not be empty');
    return rules.every((rule) => rule !== undefined) ? combine(rules) : undefined;
  }

  #pin(list: Setting, names: readonly string[]): Rule {
    names.forEach((name, index) => {
      if (this.#authenticators.has(name)) return;
      list.at(index).mistake(noneNamed('authenticator', name, this.#authenticators));
    });
    return authenticatorsRule(names);
  }
}

function warner(setting: Setting): (message: string) => void {
  return (message) => setting.warn(message);
}

function mapped<T>(value: T | undefined, toRule: (value: T) => Rule): Rule | undefined {
  return value === undefined ? undefined : toRule(value);
}
