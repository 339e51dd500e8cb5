import { MAX_EXPRESSION_LENGTH } from '../../../stages/policy/cel/expression.js';
import { MAX_PATTERN_LENGTH } from '../../../stages/policy/cel/functions.js';
import type { Fields } from './document.js';
import { Names, UNFIT_FOR_NAME, UNFIT_FOR_PARAMETER } from './names.js';
import type { Operation } from './operations.js';
import { Overlaps, shapeOf } from './overlaps.js';
import { formatPath, type PathPart, resemblingPattern, spans } from './path-template.js';
import { type Access, implies } from './security.js';

/** The name of the policy that never passes. */
export const REFUSED = 'refused';

/** Past this many operations on one route, or overlapping it, the route refuses everything. */
const MAX_OVERLAPPING = 16;
const REFUSING = { authenticate: 'anonymous', require: [REFUSED] };
/** No parameter can have these names in an expression. */
const CEL_WORDS = `as break const continue else false for function if import in let loop namespace null package return true var void while`;

type Policy = Fields | typeof REFUSED;
type Group = [Operation, ...Operation[]];

export interface Route {
  readonly method: string;
  readonly path: string;
  readonly name: string | undefined;
  readonly settings: Fields;
  /** Whether a caller without a credential can get in. */
  readonly isPublic: boolean;
  readonly notes: readonly { readonly title: string; readonly text: string }[];
}

/** Undefined if the pattern is too long for CEL. */
function matching(text: string, pattern: string, flags: string): string | undefined {
  const whole = `(?${flags})^${pattern}$`;
  return whole.length > MAX_PATTERN_LENGTH ? undefined : `${text}.matches(${JSON.stringify(whole)})`;
}

/** CEL for when the document allows a request on this operation's own route; empty for always. It errs on the narrow side. */
function fitOf({ parts }: Operation, names: readonly string[]): string {
  const conditions = parts.flatMap((part, index) =>
    part.kind === 'variable' && part.allowed !== undefined
      ? (matching(`params.${names[index]}`, part.allowed, 's') ?? 'false')
      : [],
  );
  const when = conditions.join(' && ');
  return when.length > MAX_EXPRESSION_LENGTH ? 'false' : when;
}

/** CEL for the text that these parts of a route match. */
function textOf(parts: readonly PathPart[], names: readonly string[]): string {
  const terms = parts.flatMap((part, index) => [
    ...(index > 0 ? ['"/"'] : []),
    part.kind === 'literal' ? JSON.stringify(part.text) : `params.${names[index]}`,
    ...(part.kind === 'variable' && part.verb ? [`":${part.verb}"`] : []),
  ]);
  return terms.length > 1 ? `(${terms.join(' + ')})` : terms.join('');
}

/** CEL for when an upstream might hand a request on `route` to `other`; empty for always. It errs on the wide side. */
function resemblanceOf(other: Operation, route: Operation, names: readonly string[]): string {
  // Where the paths differ in length, the shorter one's last part stands for all the rest of the other.
  const last = Math.min(other.parts.length, route.parts.length) - 1;
  const conditions = other.parts.slice(0, last + 1).flatMap((_, index) => {
    const end = index < last ? index + 1 : undefined;
    const [ours, theirs] = [route.parts.slice(index, end), other.parts.slice(index, end)];
    const pattern = resemblingPattern(theirs);
    const isSettled = ours.every(({ kind }) => kind === 'literal') && !spans(theirs);
    return pattern === undefined || isSettled
      ? []
      : (matching(textOf(ours, names.slice(index)), pattern, 'is') ?? []);
  });
  if (other.method !== route.method) conditions.push(`request.method == "${other.method}"`);
  const when = conditions.join(' && ');
  return when.length > MAX_EXPRESSION_LENGTH ? '' : when;
}

function anyOf(policies: readonly Policy[]): Policy {
  return policies.length > 1 ? { anyOf: policies } : (policies[0] ?? REFUSED);
}

/** The policy that a non-public operation adds to a route that takes these authenticators; undefined if nothing. */
function policyOf({ alternatives }: Access, accepted: readonly string[]): Policy | undefined {
  const suffices = (name: string): boolean =>
    alternatives.some(
      ({ authenticator, scopes, roles }) => authenticator === name && scopes.length + roles.length === 0,
    );
  if (accepted.every(suffices)) return undefined;
  return anyOf(
    alternatives.map(({ authenticator, scopes, roles }) => ({
      ...((accepted.length > 1 || accepted[0] !== authenticator) && { authenticators: authenticator }),
      ...(scopes.length > 0 && { scopes }),
      ...(roles.length > 0 && { roles: { all: roles } }),
    })),
  );
}

/** A request must fit one of the group, and meet the requirements of every operation that it may be meant for. */
function settingsOf(group: Group, others: readonly Operation[], names: readonly string[]): Fields {
  const [first] = group;
  const all = [...group, ...others];
  const credentials = new Set(
    all.flatMap(({ access }) => access.alternatives.map((each) => each.authenticator)),
  );
  const isOpen = group.some(({ access }) => access.open);
  if (!isOpen && group.every(({ access }) => access.alternatives.length === 0)) return REFUSING;
  const accepted = isOpen ? [...credentials, 'anonymous'] : [...credentials];

  const fits = group.map((operation) => fitOf(operation, names));
  const policies: Policy[] = fits.includes('') ? [] : [anyOf([...new Set(fits)].map((when) => ({ when })))];
  for (const operation of all) {
    const policy = operation.access.open ? undefined : policyOf(operation.access, accepted);
    if (policy === undefined) continue;
    const isSole = group.length === 1 && operation === first;
    const when = isSole ? '' : resemblanceOf(operation, first, names);
    if (when === '' && policy === REFUSED) return REFUSING;
    policies.push(when === '' ? policy : anyOf([{ not: { when } }, ...(policy === REFUSED ? [] : [policy])]));
  }
  if (policies.length === 0 && credentials.size === 0) return { public: true };
  const require = [...new Map(policies.map((policy) => [JSON.stringify(policy), policy])).values()];
  return {
    authenticate: accepted.length === 1 ? accepted[0] : accepted,
    ...(require.length > 0 && { require }),
  };
}

function routeOf(group: Group, overlaps: Overlaps, routeNames: Names): Route {
  const [first] = group;
  const parameters = new Names(UNFIT_FOR_PARAMETER, CEL_WORDS.split(' '));
  const names = first.parts.map((part) =>
    part.kind === 'variable' ? parameters.take(part.name, 'param') : '',
  );
  const isStricter = (other: Operation): boolean =>
    group.some(({ access }) => !implies(access, other.access));
  const others = overlaps.overlapping(first).filter(isStricter);
  const notes = group.flatMap(({ title, notes: texts }) => texts.map((text) => ({ title, text })));
  const note = (text: string): unknown => notes.push({ title: first.title, text });
  const tooMany = group.length + others.length > MAX_OVERLAPPING;
  if (tooMany) note(`refused: more than ${MAX_OVERLAPPING} operations overlap here`);
  else if (others.length > 0 || group.some(isStricter)) {
    const titles = [...group.slice(1), ...others].map(({ title }) => title).join(', ');
    note(`overlaps ${titles}; a request that matches several operations must satisfy each`);
  }
  const settings = tooMany ? REFUSING : settingsOf(group, others, names);
  const isAlwaysMeant = (other: Operation): boolean => resemblanceOf(other, first, names) === '';
  const needsCredential = [...group, ...others].some((other) => !other.access.open && isAlwaysMeant(other));
  return {
    method: first.method,
    path: formatPath(first.parts, names),
    name: group.length === 1 && first.id !== undefined ? routeNames.take(first.id, 'operation') : undefined,
    settings,
    isPublic: settings !== REFUSING && !needsCredential && group.some(({ access }) => access.open),
    notes,
  };
}

/** One route for each set of operations that would tie, in the document's order. */
export function routesOf(operations: readonly Operation[]): Route[] {
  const overlaps = new Overlaps(operations);
  const groups = new Map<string, Group>();
  for (const operation of [...operations, ...overlaps.gaps()]) {
    const key = operation.method + shapeOf(operation.parts);
    const group = groups.get(key);
    if (group) group.push(operation);
    else groups.set(key, [operation]);
  }
  const routeNames = new Names(UNFIT_FOR_NAME);
  return [...groups.values()].map((group) => routeOf(group, overlaps, routeNames));
}
