import { suggestion } from '../../common/suggest.js';
import type { Setting } from '../../config/setting.js';
import { touches, type ValuePath } from './reads.js';
import type { Rule } from './rule.js';

/** What a route offers its policies. */
export interface RouteFacts {
  readonly authenticators: readonly string[];
  readonly params: readonly string[];
  readonly hasResource: boolean;
  readonly hasMcp: boolean;
}

function lackOf(
  [variable, name]: ValuePath,
  { params, hasResource, hasMcp }: RouteFacts,
): string | undefined {
  if (variable === 'resource' && !hasResource) return '`resource`, but a route that requires it has none';
  if (variable === 'mcp' && !hasMcp)
    return '`mcp`, but a route that requires it lists no tools, prompts or resources';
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

function paramsRead(rule: Rule): string[] {
  return rule.paths.flatMap(([variable, name]) => (variable === 'params' && name) || []);
}

/** `!has(params.userID) || …` passes everyone on a route that has `userId`. `unread` are the parameters that no policy checks. */
function misspeltParam(rule: Rule, unread: readonly string[], { params }: RouteFacts): string | undefined {
  const loose = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');
  for (const name of paramsRead(rule)) {
    const meant = params.includes(name) ? undefined : unread.find((each) => loose(each) === loose(name));
    if (meant) return `params.${name}, but a route that requires it spells that ${meant}`;
  }
  return undefined;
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
  const read = required.flatMap(({ rule }) => paramsRead(rule));
  const unread = route.params.filter((name) => !read.includes(name));
  for (const { rule, setting } of required) {
    const fatal = fatalLack(rule, route);
    const dead = fatal ? undefined : deadBranch(rule, route);
    const misspelt = fatal || dead ? undefined : misspeltParam(rule, unread, route);
    if (misspelt) setting.warn(`this policy reads ${misspelt}`);
    if (fatal) setting.mistake(`this policy reads ${fatal}`);
    if (dead) setting.warn(`a branch of anyOf can never pass: it reads ${dead}`);
    if (mayCollide && checksAnySubject(rule)) {
      setting.warn(
        `this policy checks the subject, and subjects of ${verifying.join(' and ')} can collide; ` +
          'add `authenticators` to the policy',
      );
    }
  }
}
