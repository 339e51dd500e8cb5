import { isMap, valueAt } from '../../common/values.js';
import { type Claims, invalidToken, type Outcome } from './authenticator.js';
import type { ClaimMappingSettings } from './schema.js';

export type ClaimPath = readonly string[];

type Reader = (claims: Claims) => unknown;

const ASP_NET_SUBJECT = 'http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier';
const ASP_NET_ROLE = 'http://schemas.microsoft.com/ws/2008/06/identity/claims/role';
export const ZITADEL_PROJECT = 'urn:zitadel:iam:org:project';
const ZITADEL_ROLES_BY_ID = new RegExp(`^${ZITADEL_PROJECT}:.+:roles$`);

const DEFAULT_SUBJECT = [['sub'], ['nameid'], [ASP_NET_SUBJECT]];
const DEFAULT_CLIENT = [['azp'], ['client_id'], ['appid'], ['cid']];
const DEFAULT_SCOPES = [['scope'], ['scp']];

const NONE: readonly string[] = Object.freeze([]);

/** Undefined for a claim that is absent or null. */
export function claimAt(claims: Claims, path: ClaimPath): unknown {
  return valueAt(claims, path) ?? undefined;
}

function firstOf(paths: readonly ClaimPath[] | false): Reader {
  const tried = paths || [];
  return (claims) => {
    for (const path of tried) {
      const value = claimAt(claims, path);
      if (value !== undefined) return value;
    }
    return undefined;
  };
}

/** A larger number has lost digits in parsing, and could name someone else. */
export function claimText(value: unknown): string | undefined {
  if (typeof value === 'string') return value || undefined;
  return Number.isSafeInteger(value) ? String(value) : undefined;
}

function listOf(value: unknown): readonly string[] {
  if (value === undefined) return NONE;
  // Zitadel's roles are keys. A key whose value is `false` grants nothing.
  if (isMap(value)) return Object.keys(value).filter((key) => value[key] === true || isMap(value[key]));
  return (Array.isArray(value) ? value : [value]).map(claimText).filter((item) => item !== undefined);
}

/**
 * Zitadel's claim without a project id holds the roles in the project of whichever client asked. That project is
 * ours if we name the client, or if the token names no other project, in `aud` or in a claim with an id.
 */
function isAskedByOwnProject(claims: Claims, audiences: readonly string[]): boolean {
  const isOurs = (id: unknown): boolean => typeof id === 'string' && audiences.includes(id);
  const hasRolesById = Object.keys(claims).some((claim) => ZITADEL_ROLES_BY_ID.test(claim));
  return isOurs(claims.azp ?? claims.client_id) || ([claims.aud ?? ''].flat().every(isOurs) && !hasRolesById);
}

function defaultRoles(audiences: readonly string[]): Reader {
  const plain = firstOf([['roles'], ['role'], [ASP_NET_ROLE]]);
  const keycloakPaths = [
    ['realm_access', 'roles'],
    ...audiences.map((client) => ['resource_access', client, 'roles']),
  ];
  const keycloak: Reader = (claims) => {
    const lists = keycloakPaths.map((path) => claimAt(claims, path)).filter((list) => list !== undefined);
    return lists.length > 0 ? [...new Set(lists.flatMap(listOf))] : undefined;
  };
  const others = firstOf([
    ['cognito:groups'],
    ...audiences.map((project) => [`${ZITADEL_PROJECT}:${project}:roles`]),
  ]);
  const zitadel: Reader = (claims) => {
    const roles = claimAt(claims, [`${ZITADEL_PROJECT}:roles`]);
    return roles !== undefined && isAskedByOwnProject(claims, audiences) ? roles : undefined;
  };
  return (claims) => plain(claims) ?? keycloak(claims) ?? others(claims) ?? zitadel(claims);
}

/** Makes identities from claims, by the mapping or else by the names that issuers commonly use. */
export function identityMaker(
  authenticator: string,
  mapping: ClaimMappingSettings = {},
  audiences: readonly string[] = [],
): (claims: Claims) => Outcome {
  const readSubject = firstOf(mapping.subject ?? DEFAULT_SUBJECT);
  const readClient = firstOf(mapping.client ?? DEFAULT_CLIENT);
  const readScopes = firstOf(mapping.scopes ?? DEFAULT_SCOPES);
  const readRoles = mapping.roles === undefined ? defaultRoles(audiences) : firstOf(mapping.roles);
  const subjectClaims = mapping.subject?.map((path) => path.join('.')).join(' or ') ?? 'sub or nameid';
  const noSubject = invalidToken(
    `the token has no subject in ${subjectClaims}; set claims.subject to the claim that names the caller`,
  );
  return (claims) => {
    const subject = claimText(readSubject(claims));
    if (subject === undefined) return noSubject;
    const scopes = readScopes(claims);
    return {
      authenticator,
      subject,
      client: claimText(readClient(claims)),
      roles: listOf(readRoles(claims)),
      scopes: listOf(typeof scopes === 'string' ? scopes.split(' ') : scopes),
      claims,
      expires: typeof claims.exp === 'number' ? claims.exp * 1000 : undefined,
    };
  };
}
