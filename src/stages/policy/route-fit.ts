import { suggestion } from '../../common/suggest.js';
import type { Setting } from '../../config/setting.js';
import { touches, type ValuePath } from './reads.js';
import type { Rule } from './rule.js';

/** What a route offers its policies. */
export interface RouteFacts {
  readonly authenticators: readonly string[];
  readonly params: readonly string[];
  readonly hasResource: boolean;
}

function lackOf([variable, name]: ValuePath, { params, hasResource }: RouteFacts): string | undefined {
  if (variable === 'resource' && !hasResource) return '`resource`, but a route that requires it has none';
  if (variable !== 'params' || name === undefined || params.includes(name)) return undefined;
  const hint = params.length > 0 ? suggestion(name, params) : '';
  return `params.${name}, but a route that requires it has no such parameter${hint}`;
}

/** What keeps the rule from ever being evaluated on the route. */
function fatalLack(rule: Rule, route: RouteFacts): string | undefined {
  const lacks =
    rule.kind === 'leaf'
      ? rule.needs.map((path) => lackOf(path, route))
      : rule.children.map((child) => fatalLack(child, route));
  return rule.kind === 'anyOf' && lacks.includes(undefined) ? undefined : lacks.find(Boolean);
}

/** A named `anyOf` may serve routes that suit different branches. One written in place has no such reason. */
function deadBranch(rule: Rule, route: RouteFacts): string | undefined {
  if (rule.name !== undefined) return undefined;
  return rule.children.map((child) => fatalLack(child, route) ?? deadBranch(child, route)).find(Boolean);
}

function pinsAuthenticator(rule: Rule): boolean {
  if (rule.kind === 'leaf') return touches(rule.paths, 'identity', 'authenticator');
  return rule.kind === 'anyOf'
    ? rule.children.every(pinsAuthenticator)
    : rule.children.some(pinsAuthenticator);
}

function checksAnySubject(rule: Rule): boolean {
  if (pinsAuthenticator(rule)) return false;
  if (rule.kind !== 'leaf') return rule.children.some(checksAnySubject);
  return rule.paths.some((path) => ['identity.subject', 'identity.claims.sub'].includes(path.join('.')));
}

/** Reports requirements that do not suit their route. */
export function checkFit(
  required: readonly { readonly rule: Rule; readonly setting: Setting; readonly shadow: boolean }[],
  route: RouteFacts,
): void {
  const verifying = route.authenticators.filter((name) => name !== 'anonymous');
  const mayCollide =
    verifying.length > 1 && !required.some(({ rule, shadow }) => !shadow && pinsAuthenticator(rule));
  for (const { rule, setting } of required) {
    const fatal = fatalLack(rule, route);
    const dead = fatal ? undefined : deadBranch(rule, route);
    if (fatal) setting.mistake(`this policy reads ${fatal}`);
    if (dead) setting.warn(`a branch of anyOf can never hold: it reads ${dead}`);
    if (mayCollide && checksAnySubject(rule)) {
      setting.warn(
        `this policy checks the subject, and subjects of ${verifying.join(' and ')} can collide; ` +
          'pin it with `authenticators`',
      );
    }
  }
}
