import { isLoopback } from '../../../common/addresses.js';
import { messageOf } from '../../../common/errors.js';
import type { Build } from '../../../config/build.js';
import { compileClientTls } from '../../../config/client-tls.js';
import { warnOfPlainHttp } from '../../../config/outside-url.js';
import type { Setting } from '../../../config/setting.js';
import { LOGIN_ROUTE_PREFIX } from '../../../core/credential-places.js';
import type { Answer } from '../../../core/denial.js';
import { cacheMeter } from '../../../core/environment.js';
import { warnOfEviction } from '../../../stores/counters/index.js';
import { sharedValues } from '../../../stores/counters/shared-values.js';
import { type Keyring, readKeyring } from '../../../stores/encryption/index.js';
import type { LoginEndpoint, Parts, SessionAuthenticator } from '../authenticator.js';
import { loginKeySet } from '../key-sets/compile.js';
import type { Signer } from '../key-sets/key.js';
import { parseKeys } from '../key-sets/parse.js';
import { idTokenSettings, type OidcSettings } from '../schema.js';
import { TokenRules } from '../tokens/rules.js';
import { warnOfMappedClaims } from '../tokens/warnings.js';
import { isNavigation, redirect } from './browser.js';
import { LoginCookies } from './cookies.js';
import { IssuerTokens } from './issuer-tokens.js';
import type { LoginParts } from './parts.js';
import { Provider } from './provider.js';
import { Refresher } from './refresh.js';
import { resumer } from './resume.js';
import { Sessions } from './sessions.js';
import { SignIn } from './sign-in.js';
import { logOut, logOutByBackChannel } from './sign-out.js';

const DEFAULT_IDLE_MS = 3_600_000;
const DEFAULT_LIFETIME_MS = 12 * 3_600_000;
const MAX_LOGIN_BYTES = 32 * 1024 * 1024;
const MAX_LOCK_BYTES = 4 * 1024 * 1024;

const NOT_PERFORMED: Answer = {
  reason: 'postern answers this path itself, and only a running server signs anyone in or out',
  response: { status: 200, headers: [], body: '' },
};

function readSigner(setting: Setting, written: string): Signer | undefined {
  const text = /^\s*\{|-----BEGIN/.test(written) ? written : setting.readFile(written);
  if (text === undefined) return undefined;
  try {
    const { keys } = parseKeys(text, { published: false });
    return (
      keys.find((key): key is Signer => key.privateKey?.type === 'private') ??
      setting.mistake('contains no private key')
    );
  } catch (error) {
    return setting.mistake(messageOf(error));
  }
}

function checkSettings(settings: OidcSettings, definition: Setting, { build, counters }: Parts): void {
  const { protocol, hostname, pathname, search, hash } = new URL(settings.redirectUrl);
  const redirectUrl = definition.at('redirectUrl');
  if (protocol === 'http:' && !isLoopback(hostname) && !hostname.endsWith('.localhost'))
    redirectUrl.mistake('must be https, except on localhost: anyone on the network could take the cookie');
  if (search || hash || /\/(logout|backchannel-logout)?$/.test(pathname))
    redirectUrl.mistake('must end in a path of its own, such as /oauth2/callback, with no query');
  if (definition.has('clientSecret') === definition.has('privateKey'))
    definition.mistake('needs one of clientSecret and privateKey');
  for (const [key, needed] of [
    ['clientAuthentication', 'clientSecret'],
    ['privateKeyId', 'privateKey'],
  ] as const)
    if (definition.has(key) && !definition.has(needed))
      definition.at(key).keyMistake(`applies only with ${needed}`);
  warnOfPlainHttp(definition.at('issuer'), settings.issuer);
  warnOfMappedClaims(settings.claims, definition.at('claims'));
  if (build.serving && !counters.shared && process.env.KUBERNETES_SERVICE_HOST)
    definition.warn(
      'keeps logins in this pod, so other replicas and the next rollout lose them; keep `counters` in Redis',
    );
}

function eventCounter({ metrics }: Build, name: string): LoginParts['count'] {
  const events = metrics.counter('postern_login_events_total', 'Steps of browser logins.', [
    'authenticator',
    'event',
  ]);
  return (event) => events.with(name, event).add();
}

/** The logins and their running work pass to the next configuration, unless these settings change. */
function keepLogins(
  name: string,
  settings: OidcSettings,
  keyring: Keyring,
  definition: Setting,
  { build, counters }: Parts,
): Logins {
  const {
    issuer,
    clientId,
    afterLogoutUrl,
    idleTimeout = DEFAULT_IDLE_MS,
    lifetime = DEFAULT_LIFETIME_MS,
  } = settings;
  const { clock, log, metrics } = build;
  const { origin, protocol } = new URL(settings.redirectUrl);
  const tls = compileClientTls(definition, build);
  const signer = settings.privateKey
    ? readSigner(definition.at('privateKey'), settings.privateKey)
    : undefined;
  const keySet = loginKeySet(name, issuer, tls, build);
  const values = sharedValues('login', MAX_LOGIN_BYTES, counters, build);
  const locks = sharedValues('login-lock', MAX_LOCK_BYTES, counters, build);
  const provider = build.keep(
    ['oidc provider', name, settings, tls, signer?.fingerprint],
    () => new Provider({ authenticator: name, settings, signer, tls, log }),
  );
  const cookies = new LoginCookies(`${build.name}-${name}`, protocol === 'https:', keyring);
  const count = eventCounter(build, name);
  return build.keep(['logins', build.name, provider, keySet, values], () => {
    const tokens = new IssuerTokens(new TokenRules(name, idTokenSettings(settings)), keySet);
    const sessions = new Sessions({
      scope: [name, issuer, clientId],
      values,
      keyring,
      tokens,
      idleMs: Math.min(idleTimeout, lifetime),
      lifetimeMs: lifetime,
      clock,
      meter: cacheMeter(metrics, 'logins'),
    });
    const parts = {
      name,
      origin,
      afterLogoutUrl,
      lifetimeMs: lifetime,
      provider,
      tokens,
      sessions,
      locks,
      cookies,
      keyring,
      clock,
      log,
      count,
    };
    return new Logins(parts);
  });
}

class Logins {
  readonly parts: LoginParts;
  readonly signIn: SignIn;
  readonly refresher: Refresher;

  constructor(parts: LoginParts) {
    this.parts = parts;
    this.signIn = new SignIn(parts);
    this.refresher = new Refresher(parts);
  }

  async close(): Promise<void> {
    await Promise.all([this.signIn.close(), this.refresher.close()]);
  }
}

// Made here so that the closures hold no Setting.
function authenticatorOver(
  { parts, signIn, refresher }: Logins,
  settings: OidcSettings,
  serving: boolean,
  records: Parts['records'],
): SessionAuthenticator {
  const { name, cookies, tokens } = parts;
  const { issuer, redirectUrl } = settings;
  const endpoint = (role: string, path: string, answer: LoginEndpoint['answer']): LoginEndpoint => ({
    name: `${LOGIN_ROUTE_PREFIX}${name}:${role}`,
    url: new URL(path, redirectUrl),
    answer: (context) => (serving && !context.rehearsal ? answer(context) : NOT_PERFORMED),
  });
  return {
    name,
    type: 'oidc',
    locations: [{ source: { in: 'cookie', name: cookies.name }, holds: 'session' }],
    identityFrom: tokens.identityFrom,
    resume: resumer(parts, refresher, records?.revocations),
    signIn(context) {
      if (serving) return signIn.begin(context);
      // A command asks the issuer nothing, so it knows only where the browser would roughly go.
      return isNavigation(context.request) ? redirect(302, issuer) : undefined;
    },
    endpoints: [
      endpoint('callback', '', (context) => signIn.finish(context)),
      endpoint('logout', 'logout', (context) => logOut(parts, context)),
      endpoint('backchannel-logout', 'backchannel-logout', (context) => logOutByBackChannel(parts, context)),
    ],
  };
}

export function compileOidc(
  name: string,
  settings: OidcSettings,
  definition: Setting,
  parts: Parts,
): SessionAuthenticator | undefined {
  const { build, counters, records } = parts;
  checkSettings(settings, definition, parts);
  const keyring = readKeyring(definition.at('sessionKeys'), settings.sessionKeys);
  if (!keyring) return undefined;
  warnOfEviction(counters, build, 'users are signed out, and a back-channel logout may miss a login');
  return authenticatorOver(
    keepLogins(name, settings, keyring, definition, parts),
    settings,
    build.serving,
    records,
  );
}
