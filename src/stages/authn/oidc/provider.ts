// The calls to the issuer. openid-client speaks the protocol, over postern's own HTTP client.
import { importJWK } from 'jose/key/import';
import * as client from 'openid-client';
import { messageOf } from '../../../common/errors.js';
import { callHttp, describeUrl } from '../../../common/http-client.js';
import { Repeater } from '../../../common/repeater.js';
import { quoted } from '../../../common/values.js';
import type { Service } from '../../../config/build.js';
import type { ClientTls } from '../../../config/client-tls.js';
import type { Log } from '../../../core/environment.js';
import { sha256 } from '../hashes.js';
import { mayFollow } from '../key-sets/fetcher.js';
import type { Signer } from '../key-sets/key.js';
import type { OidcSettings } from '../schema.js';
import type { Attempt } from './cookies.js';

export const CALL_TIMEOUT_MS = 10_000;
const DISCOVERY_TIMEOUT_MS = 4000;
const REDISCOVER_MS = 3_600_000;
const RETRY_MS = 2000;
const MAX_REPLY_BYTES = 256 * 1024;
/** A longer one would make the URL too long for many servers. The issuer then asks the user to confirm. */
const MAX_HINT_LENGTH = 4096;
const DEFAULT_SCOPES = ['profile', 'email'];

export type Tokens = client.TokenEndpointResponse;

/** The issuer has said no, or its response cannot be accepted. Any other error is an outage. */
export class LoginRefused extends Error {}

export interface ProviderOptions {
  readonly authenticator: string;
  readonly settings: OidcSettings;
  readonly signer: Signer | undefined;
  readonly tls: ClientTls | undefined;
  readonly log: Log;
}

/** The library's own messages are general, and their causes say more. Neither holds a token. */
function describeFailure(error: unknown): string {
  if (error instanceof client.ResponseBodyError || error instanceof client.AuthorizationResponseError)
    return `the issuer answered ${quoted(error.error)}${error.error_description ? `: ${quoted(error.error_description)}` : ''}`;
  if (error instanceof client.WWWAuthenticateChallengeError)
    return 'the issuer refused the client; check clientId, clientSecret and clientAuthentication';
  const cause = error instanceof client.ClientError ? error.cause : undefined;
  return cause instanceof Response
    ? `the issuer answered ${cause.status}`
    : messageOf(cause instanceof Error ? cause : error);
}

function isOutage(error: unknown): boolean {
  if (error instanceof client.ResponseBodyError) return error.status >= 500 || error.status === 429;
  return error instanceof client.ClientError && (error.code === undefined || error.cause instanceof Response);
}

function fetcher(tls: ClientTls | undefined, timeoutMs: number): client.CustomFetch {
  return async (url, { method, headers, body }) => {
    const call = {
      method,
      headers,
      tls,
      timeoutMs,
      maxBytes: MAX_REPLY_BYTES,
      ...(body && { body: `${body}` }),
    };
    const reply = await callHttp(url, call).catch((error: unknown) => {
      throw new Error(`${describeUrl(url)}: ${messageOf(error)}`);
    });
    const fields = Object.entries(reply.headers).map(([name, value]): [string, string] => [name, `${value}`]);
    return new Response(reply.body.toString() || null, { status: reply.status, headers: fields });
  };
}

async function clientAuthentication({ settings, signer }: ProviderOptions): Promise<client.ClientAuth> {
  if (signer) {
    const key = await importJWK(signer.privateKey.export({ format: 'jwk' }), signer.algorithms[0]);
    const kid = settings.privateKeyId ?? signer.id;
    return client.PrivateKeyJwt({ key: key as client.CryptoKey, ...(kid !== undefined && { kid }) });
  }
  // Several large issuers misread the form encoding that HTTP Basic needs, so the body is the first choice.
  return (server, ...rest) => {
    const usual = server.token_endpoint_auth_methods_supported?.includes('client_secret_post')
      ? 'post'
      : 'basic';
    const method =
      (settings.clientAuthentication ?? usual) === 'post'
        ? client.ClientSecretPost
        : client.ClientSecretBasic;
    return method(settings.clientSecret)(server, ...rest);
  };
}

/** An issuer's endpoints, discovered in the background and kept through an outage. */
export class Provider implements Service {
  readonly #options: ProviderOptions;
  readonly #repeater = new Repeater(
    () => this.#discover(),
    () => (this.#failure === undefined ? REDISCOVER_MS : RETRY_MS),
  );
  #configuration: client.Configuration | undefined;
  #failure: string | undefined;

  constructor(options: ProviderOptions) {
    this.#options = options;
  }

  async start(): Promise<void> {
    await this.#discover();
    this.#repeater.start();
  }

  async close(): Promise<void> {
    this.#repeater.stop();
  }

  get isDiscovered(): boolean {
    return this.#configuration !== undefined;
  }

  authorizationUrl({ state, nonce, verifier }: Attempt): string {
    const { redirectUrl, scopes = DEFAULT_SCOPES, parameters } = this.#options.settings;
    return client.buildAuthorizationUrl(this.#discovered(), {
      ...parameters,
      redirect_uri: new URL(redirectUrl).href,
      scope: [...new Set(['openid', ...scopes])].join(' '),
      state,
      nonce,
      code_challenge: sha256(verifier),
      code_challenge_method: 'S256',
    }).href;
  }

  /** Undefined if the issuer has no logout of its own. */
  logoutUrl(idToken: string | undefined): string | undefined {
    const configuration = this.#discovered();
    if (!configuration.serverMetadata().end_session_endpoint) return undefined;
    const { afterLogoutUrl } = this.#options.settings;
    return client.buildEndSessionUrl(configuration, {
      ...(idToken && idToken.length <= MAX_HINT_LENGTH && { id_token_hint: idToken }),
      ...(afterLogoutUrl && { post_logout_redirect_uri: afterLogoutUrl }),
    }).href;
  }

  /** `query` is the callback's. */
  exchange(query: string, { state, nonce, verifier }: Attempt): Promise<Tokens> {
    const url = new URL(this.#options.settings.redirectUrl);
    url.search = query;
    const checks = { expectedState: state, expectedNonce: nonce, pkceCodeVerifier: verifier };
    return client.authorizationCodeGrant(this.#discovered(), url, checks).catch((error: unknown) => {
      throw new (isOutage(error) ? Error : LoginRefused)(describeFailure(error));
    });
  }

  /** Only `invalid_grant` is about this user: a wrong client secret must not sign everyone out. */
  refresh(refreshToken: string): Promise<Tokens> {
    return client.refreshTokenGrant(this.#discovered(), refreshToken).catch((error: unknown) => {
      const isRefused = error instanceof client.ResponseBodyError && error.error === 'invalid_grant';
      throw new (isRefused ? LoginRefused : Error)(describeFailure(error));
    });
  }

  #discovered(): client.Configuration {
    if (this.#configuration) return this.#configuration;
    throw new Error(`the issuer's endpoints are not known: ${this.#failure}`);
  }

  async #discover(): Promise<void> {
    const { authenticator, settings, tls, log } = this.#options;
    const issuer = new URL(settings.issuer);
    try {
      const authentication = await clientAuthentication(this.#options);
      const configuration = await client.discovery(issuer, settings.clientId, undefined, authentication, {
        [client.customFetch]: fetcher(tls, DISCOVERY_TIMEOUT_MS),
        execute: issuer.protocol === 'http:' ? [client.allowInsecureRequests] : [],
      });
      const { token_endpoint: tokenUrl = '', authorization_endpoint: loginUrl = '' } =
        configuration.serverMetadata();
      if (!URL.canParse(loginUrl)) throw new Error('it has no authorization_endpoint');
      // The client's secret goes there.
      if (!URL.canParse(tokenUrl) || !mayFollow(issuer, new URL(tokenUrl)))
        throw new Error(`its token_endpoint ${quoted(tokenUrl)} is not followed`);
      configuration[client.customFetch] = fetcher(tls, CALL_TIMEOUT_MS);
      this.#configuration = configuration;
      this.#failure = undefined;
    } catch (error) {
      const failure = describeFailure(error);
      if (failure !== this.#failure)
        log.warn({ authenticator, error: failure }, "cannot discover the issuer's endpoints");
      this.#failure = failure;
    }
  }
}
