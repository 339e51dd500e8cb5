import { noneNamed } from '../../common/suggest.js';
import { checkName } from '../../config/catalog.js';
import { warnOfPeerPatterns } from '../../config/peer-settings.js';
import type { Setting } from '../../config/setting.js';
import type { CredentialLocation } from '../../core/identity.js';
import type { Authentication } from '../../core/snapshot.js';
import { anonymous } from './anonymous.js';
import { compileApiKey } from './api-key.js';
import type { Authenticator, AuthenticatorInfo, LoginEndpoint, Parts } from './authenticator.js';
import { compileMtls } from './mtls.js';
import { authenticationOf } from './route.js';
import { authenticateSchema, authenticatorSchema } from './schema.js';

export type { AuthenticatorInfo } from './authenticator.js';
export { loginRouter } from './login-routes.js';
export { authenticateSchema, authenticatorSchema };

export interface Authenticators {
  /** Every place where some authenticator looks for a credential. */
  readonly locations: readonly CredentialLocation[];
  /** By name, in the order of the file, with `anonymous` last. */
  readonly all: ReadonlyMap<string, AuthenticatorInfo>;
  /** The paths on which `oidc` authenticators sign users in and out. */
  readonly endpoints: readonly LoginEndpoint[];
  /** Compiles an `authenticate` setting: one name or a list. */
  forRoute(authenticate: Setting): Authentication | undefined;
}

async function compileOne(
  name: string,
  definition: Setting,
  parts: Parts,
): Promise<Authenticator | undefined> {
  checkName(name, definition);
  if (name === anonymous.name) definition.keyMistake('is built in; choose another name');
  const settings = definition.parse(authenticatorSchema);
  switch (settings?.type) {
    case 'jwt':
      return (await import('./jwt/authenticator.js')).compileJwt(name, settings, definition, parts);
    case 'introspection':
      return (await import('./introspection/authenticator.js')).compileIntrospection(
        name,
        settings,
        definition,
        parts,
      );
    case 'oidc':
      return (await import('./oidc/authenticator.js')).compileOidc(name, settings, definition, parts);
    case 'apiKey':
      return compileApiKey(name, settings, definition, parts);
    case 'mtls':
      warnOfPeerPatterns(definition.at('peers'));
      return compileMtls(name, settings);
    default:
      return undefined;
  }
}

function endpointsOf(authenticator: Authenticator | undefined): readonly LoginEndpoint[] {
  return authenticator?.type === 'oidc' ? authenticator.endpoints : [];
}

function warnOfWildcardPeers(authenticate: Setting, authenticators: readonly Authenticator[]): void {
  const wildcard = authenticators.find((each) => each.type === 'mtls' && each.hasWildcard);
  const other = authenticators.find((each) => each.type !== 'mtls');
  if (!wildcard || !other) return;
  authenticate.warn(
    `"${wildcard.name}" has wildcard peers beside "${other.name}": a request without credentials that such a ` +
      'workload passes on is let in as that workload; list the peers, or give them routes of their own',
  );
}

/** `compiled` has undefined for a definition whose error is reported. */
function authenticatorsOf(
  compiled: ReadonlyMap<string, Authenticator | undefined>,
  realm: string,
): Authenticators {
  const usable = [...compiled.values()].filter((each) => each !== undefined);
  const known = [...compiled.keys(), anonymous.name];
  const byNames = new Map<string, Authentication>();
  return {
    locations: usable.flatMap(({ locations }) => locations),
    all: new Map([...usable, anonymous].map((each) => [each.name, each])),
    endpoints: usable.flatMap(endpointsOf),
    forRoute(authenticate) {
      const names = authenticate.parse(authenticateSchema);
      if (!names) return undefined;
      for (const [index, name] of names.entries()) {
        if (known.includes(name)) continue;
        authenticate.at(index).mistake(noneNamed('authenticator', name, known));
      }
      const chosen = [...new Set(names)].flatMap((name) => compiled.get(name) ?? []);
      warnOfWildcardPeers(authenticate, chosen);
      const authentication =
        byNames.get(names.join()) ??
        authenticationOf(chosen, { allowsAnonymous: names.includes(anonymous.name), realm });
      byNames.set(names.join(), authentication);
      return authentication;
    },
  };
}

export async function compileAuthenticators(section: Setting, parts: Parts): Promise<Authenticators> {
  const compiled = new Map<string, Authenticator | undefined>();
  for (const [name, definition] of section.entries()) {
    const authenticator = await compileOne(name, definition, parts);
    const taken = [...compiled.values()].flatMap(endpointsOf).map(({ url }) => url.hostname + url.pathname);
    if (endpointsOf(authenticator).some(({ url }) => taken.includes(url.hostname + url.pathname)))
      definition
        .at('redirectUrl')
        .mistake(`shares its logout path with another login; use one such as /oauth2/${name}/callback`);
    compiled.set(name, authenticator);
  }
  return authenticatorsOf(compiled, parts.build.name);
}
