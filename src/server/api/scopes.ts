import type { ApiRole } from '../../compile/api-settings.js';

export const SCOPE_PREFIX = 'postern:';

/** There is no wildcard, and none implies another. */
export const SCOPES = [
  'postern:events.read',
  'postern:events.write',
  'postern:alerts.read',
  'postern:alerts.write',
  'postern:blocks.read',
  'postern:blocks.write',
  'postern:keys.read',
  'postern:keys.write',
  'postern:revocations.read',
  'postern:revocations.write',
  'postern:usage.read',
  'postern:usage.write',
  'postern:routes.read',
  'postern:explain',
  'postern:token',
  'postern:authorize',
  'postern:mask',
  'postern:encrypt',
  'postern:decrypt',
  'postern:reencrypt',
] as const;

export type Scope = (typeof SCOPES)[number];

const VIEWER: readonly Scope[] = SCOPES.filter((scope) => scope.endsWith('.read'));
const RESPONDER: readonly Scope[] = [
  ...VIEWER,
  'postern:alerts.write',
  'postern:blocks.write',
  'postern:revocations.write',
  'postern:explain',
];

/** No role has the application's scopes: an operator has no need to decrypt a field, or to speak for a service. */
export const ROLE_SCOPES: Readonly<Record<ApiRole, readonly Scope[]>> = {
  viewer: VIEWER,
  responder: RESPONDER,
  admin: [...RESPONDER, 'postern:keys.write', 'postern:usage.write'],
};

/** Such as `postern:viewer`, with which a credential has that role. */
export const SCOPES_OF_ROLES: ReadonlyMap<string, readonly Scope[]> = new Map(
  Object.entries(ROLE_SCOPES).map(([role, scopes]) => [SCOPE_PREFIX + role, scopes]),
);

/** A credential's `postern:` scopes, with each role written out. */
export function apiScopesIn(scopes: readonly string[]): string[] {
  return scopes
    .filter((scope) => scope.startsWith(SCOPE_PREFIX))
    .flatMap((scope) => SCOPES_OF_ROLES.get(scope) ?? scope);
}
