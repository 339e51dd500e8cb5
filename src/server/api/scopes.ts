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
