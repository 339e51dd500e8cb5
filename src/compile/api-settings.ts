import * as z from 'zod';
import type { ListenAddress } from '../common/open-listener.js';
import { quoted } from '../common/values.js';
import { name, oneOrMany } from '../config/schemas.js';
import type { Setting } from '../config/setting.js';
import { normalizeHost } from '../core/request.js';
import type { Authentication, Condition, Stage } from '../core/snapshot.js';
import type { Authenticators } from '../stages/authn/index.js';
import { type Policies, policySchema, requireSchema } from '../stages/policy/index.js';
import { isExposed, listenAddress, resolveListenAddress } from './server-settings.js';

const host = z
  .string()
  .regex(/^[\w-]+(?:\.[\w-]+)*\.?$/, 'must be a host name, without a scheme, port or wildcard')
  .transform(normalizeHost);

const listenerShape = {
  listen: listenAddress
    .prefault('127.0.0.1:9193')
    .describe('Where it listens, with plain HTTP: HOST:PORT or unix:PATH.'),
  hosts: oneOrMany(host)
    .optional()
    .describe(
      'Host names to accept in addition to localhost and IP addresses. This prevents DNS rebinding. The default is none on loopback, and otherwise any.',
    ),
};

export const API_ROLES = ['viewer', 'responder', 'admin'] as const;

export type ApiRole = (typeof API_ROLES)[number];

const grantShape = {
  role: z.enum(API_ROLES).describe('The role, which stands for a set of `postern:` scopes.'),
  services: oneOrMany(name)
    .optional()
    .describe('The services in which the role applies. The default is all.'),
};

const grantSchema = z.strictObject({
  ...grantShape,
  to: z.union([name, policySchema]).describe('The policy that an operator must pass to get the role.'),
});

export const apiSchema = z
  .strictObject({
    ...listenerShape,
    authenticate: oneOrMany(name).describe(
      'The authenticators that verify its callers. Each operation also needs its own `postern:` scope.',
    ),
    require: requireSchema.optional().describe('Policies that every call must pass.'),
    grants: z.array(grantSchema).optional().describe('Gives roles to operators, in some services or in all.'),
  })
  .describe('The HTTP API and the console. They inherit nothing from `defaults`.');

// The stages parse their own settings.
const outlineSchema = z.strictObject({
  ...listenerShape,
  authenticate: z.unknown().optional(),
  require: z.unknown().optional(),
  grants: z.array(z.unknown()).optional(),
});
const grantOutlineSchema = z.strictObject({ ...grantShape, to: z.unknown().optional() });

export interface Grant {
  readonly role: ApiRole;
  /** Undefined for all. */
  readonly services?: readonly string[] | undefined;
  readonly to: Condition;
}

export interface ApiSettings {
  readonly listen: ListenAddress;
  /** Beside localhost and IP addresses. Undefined for any. */
  readonly hosts: readonly string[] | undefined;
  readonly authentication: Authentication;
  readonly policy: Stage | undefined;
  readonly grants: readonly Grant[];
}

export interface ApiParts {
  readonly authenticators: Authenticators;
  readonly policies: Policies;
}

function compileGrant(setting: Setting, policies: Policies): Grant | undefined {
  const options = setting.parse(grantOutlineSchema);
  if (!options) return undefined;
  const to = setting.has('to')
    ? policies.condition(setting.at('to'))
    : setting.at('to').mistake('is required');
  return to && { ...options, to };
}

function compileAuthentication(setting: Setting, authenticators: Authenticators): Authentication | undefined {
  if (!setting.present) return setting.mistake('is required');
  for (const item of setting.items()) {
    const type = authenticators.all.get(String(item.value))?.type;
    if (type === 'anonymous' || type === 'mtls')
      item.mistake(`${quoted(String(item.value))} gives no scopes, and every operation needs one`);
  }
  return authenticators.forRoute(setting);
}

export function compileApi(
  setting: Setting,
  { authenticators, policies }: ApiParts,
): ApiSettings | undefined {
  const options = setting.present ? setting.parse(outlineSchema) : undefined;
  if (!options) return undefined;
  const { listen, hosts } = options;
  if (isExposed(listen))
    setting.at('listen').warn('is off loopback, and is plain HTTP: let a mesh or a TLS proxy guard the port');

  const authentication = compileAuthentication(setting.at('authenticate'), authenticators);
  const require = setting.at('require');
  if (require.present && require.items().length === 0) require.mistake('must not be empty');
  const policy = policies.forRoute(
    require.items().map((item) => ({ setting: item, shadow: false })),
    { authenticators: authentication?.names ?? [], params: [], hasResource: false, hasMcp: false },
  );
  const grants = setting
    .at('grants')
    .items()
    .flatMap((item) => compileGrant(item, policies) ?? []);
  const onLoopback = 'host' in listen && !isExposed(listen);
  return (
    authentication && {
      listen: resolveListenAddress(setting.at('listen'), listen),
      hosts: hosts ?? (onLoopback ? [] : undefined),
      authentication,
      policy,
      grants,
    }
  );
}
