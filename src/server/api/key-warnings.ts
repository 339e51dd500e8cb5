// Rights that a new key or token would seem to have, and would not.
import { UsageError } from '../../common/errors.js';
import { suggestion } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';
import { SCOPE_PREFIX, SCOPES, SCOPES_OF_ROLES } from './scopes.js';

interface Rights {
  readonly roles?: readonly string[] | undefined;
  readonly scopes?: readonly string[] | undefined;
  readonly claims?: Readonly<Record<string, unknown>> | undefined;
}

const KNOWN: readonly string[] = [...SCOPES_OF_ROLES.keys(), ...SCOPES];

export function checkApiScopes(scopes: readonly string[]): void {
  const unknown = scopes.find((scope) => scope.startsWith(SCOPE_PREFIX) && !KNOWN.includes(scope));
  if (unknown === undefined) return;
  const hint = unknown.includes('*') ? '' : suggestion(unknown, KNOWN);
  throw new UsageError(
    `the scope ${quoted(unknown)} would grant nothing${hint || `; there is no wildcard, and the API's scopes are ${KNOWN.join(', ')}`}`,
  );
}

export function wildcardWarnings({ roles = [], scopes = [] }: Rights): string[] {
  return [...roles, ...scopes]
    .filter((name) => /[*,]/.test(name))
    .map((name) => `${quoted(name)} is one name that must match exactly, not a pattern or a list`);
}

/** Throws for a scope that the API does not have. `apiAuthenticators` are those of `api.authenticate`. */
export function keyWarnings(
  rights: Rights,
  authenticator: string,
  apiAuthenticators: readonly string[],
): string[] {
  const { scopes = [], claims = {} } = rights;
  checkApiScopes(scopes);
  const warnings = [
    ...wildcardWarnings(rights),
    ...['role', 'roles', 'scope', 'scopes']
      .filter((name) => claims[name])
      .map((name) => `the claim ${quoted(name)} gives a key no role or scope`),
    ...scopes
      .filter((scope) => scope.includes(' '))
      .map((scope) => `${quoted(scope)} is one scope; give each scope separately`),
  ];
  if (scopes.some((scope) => scope.startsWith(SCOPE_PREFIX)) && !apiAuthenticators.includes(authenticator))
    warnings.push(
      `the key's ${SCOPE_PREFIX} scopes grant nothing until \`api.authenticate\` lists ${quoted(authenticator)}`,
    );
  return warnings;
}
