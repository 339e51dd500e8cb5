// Whoever may make keys must not gain anything on the API by making one.
import { isDeepStrictEqual } from 'node:util';
import { quoted } from '../../common/values.js';
import type { ApiSettings } from '../../compile/api-settings.js';
import type { Identity } from '../../core/identity.js';
import { readsOf, touches } from '../../stages/policy/reads.js';
import { identityOf, type KeyGrant } from '../../stores/api-keys/api-key.js';
import type { Call } from './operation.js';
import { Problem } from './problems.js';
import { apiScopesIn, ROLE_SCOPES } from './scopes.js';
import type { ManagedService } from './service.js';

function lacking(kind: string, wanted: readonly string[], held: readonly string[]): string[] {
  return wanted.filter((name) => !held.includes(name)).map((name) => `the ${kind} ${quoted(name)}`);
}

/** What the key has and its creator does not, of all that `api.require` looks at. */
function gainsUnder(policy: ApiSettings['policy'], key: Identity, creator: Identity): string[] {
  const { paths } = readsOf(policy);
  const reads = (...field: string[]): boolean => touches(paths, 'identity', ...field);
  return [
    ...(['subject', 'authenticator'] as const)
      .filter((field) => reads(field) && key[field] !== creator[field])
      .map((field) => `the ${field} ${quoted(key[field] ?? '')}`),
    ...(reads('roles') ? lacking('role', key.roles, creator.roles) : []),
    ...(reads('scopes') ? lacking('scope', key.scopes, creator.scopes) : []),
    ...Object.keys(key.claims)
      .filter((name) => reads('claims', name) && !isDeepStrictEqual(key.claims[name], creator.claims[name]))
      .map((name) => `that value of the claim ${quoted(name)}`),
  ];
}

/** What the key could have on the service's API: its own scopes, and whatever `api.grants` might give it. */
function scopesWithinReach(
  { scopes }: KeyGrant,
  authenticator: string,
  { summary }: ManagedService,
): string[] {
  const roles = summary?.api?.authenticators.includes(authenticator) ? summary.api.grantedRoles : [];
  return [...apiScopesIn(scopes), ...roles.flatMap((role) => ROLE_SCOPES[role])];
}

/** For a new key, and for a rotated one, whose secret the caller gets too. */
export function checkDelegation(
  grant: KeyGrant,
  authenticator: string,
  service: ManagedService,
  { identity: creator, api, rights, configuration, isConsole }: Call,
): void {
  const wanted = scopesWithinReach(grant, authenticator, service);
  if (wanted.length === 0) return;
  const isOwn = service.name === configuration.name;
  const opensEveryService = (isOwn && isConsole) || service.summary?.api?.isConsole;
  const key = identityOf(authenticator, { ...grant, id: '', hash: '', active: true });
  const gains = new Set([
    ...lacking('scope', wanted, opensEveryService ? rights.everywhere : rights.in(service.name)),
    ...(isOwn ? gainsUnder(api.policy, key, creator) : []),
  ]);
  if (gains.size === 0) return;
  const where = opensEveryService ? ' in all services' : '';
  throw new Problem(
    'forbidden',
    `a key may have no more rights on this API than the caller, who lacks ${[...gains].join(', ')}${where}`,
  );
}
