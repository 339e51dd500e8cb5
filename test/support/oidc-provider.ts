// A real OpenID provider that gives client-credentials tokens, as JWTs or opaque.
import assert from 'node:assert/strict';
import type { RequestListener } from 'node:http';
import Provider from 'oidc-provider';
import { send } from './http-client.js';
import { SigningKey } from './tokens.js';
import { startHttpServer } from './upstream.js';

/** The secret has characters that HTTP Basic must carry form-encoded. */
export const CLIENT = { id: 'till', secret: 'p+ss:w%rd of the till' };

export class OidcProvider {
  url = '';
  readonly audience = 'shop-api';
  /** While set, every connection is dropped. */
  down = false;
  /** The path of each request that it got. */
  readonly requests: string[] = [];
  readonly #keys: SigningKey[] = [];
  #handler: RequestListener | undefined;

  /** Restarts with a new signing key before the older ones, as its operator would. */
  rotate(): void {
    this.#keys.unshift(new SigningKey('RS256'));
    const scope = 'orders.read orders.write';
    const provider = new Provider(this.url, {
      jwks: {
        keys: this.#keys.map(({ privateKey, kid }) => ({ ...privateKey.export({ format: 'jwk' }), kid })),
      },
      clients: [
        {
          client_id: CLIENT.id,
          client_secret: CLIENT.secret,
          grant_types: ['client_credentials'],
          response_types: [],
          redirect_uris: [],
        },
      ],
      ttl: { ClientCredentials: 600 },
      features: {
        devInteractions: { enabled: false },
        clientCredentials: { enabled: true },
        introspection: { enabled: true, allowedPolicy: () => true },
        revocation: { enabled: true, allowedPolicy: () => true },
        resourceIndicators: {
          getResourceServerInfo: (_context, resource) => ({
            scope,
            audience: this.audience,
            accessTokenFormat: resource.replace('urn:format:', ''),
            jwt: { sign: { alg: 'RS256', kid: this.#keys[0].kid } },
          }),
        },
      },
    });
    this.#handler = provider.callback();
  }

  readonly handle: RequestListener = (request, response) => {
    this.requests.push(request.url ?? '');
    if (this.down) response.destroy();
    else this.#handler?.(request, response);
  };

  /** With `dpop`, a proof for `${url}/token`, the token is bound to that proof's key. */
  async token(format: 'jwt' | 'opaque', { dpop }: { dpop?: string } = {}): Promise<string> {
    const form = { grant_type: 'client_credentials', scope: 'orders.read', resource: `urn:format:${format}` };
    return (await this.#post('/token', form, dpop ? { dpop } : {})).json.access_token;
  }

  async revoke(token: string): Promise<void> {
    await this.#post('/token/revocation', { token });
  }

  async #post(path: string, form: Record<string, string>, headers = {}): ReturnType<typeof send> {
    const reply = await send(this.url, path, {
      body: new URLSearchParams(form).toString(),
      headers: {
        authorization: `Basic ${btoa(`${CLIENT.id}:${encodeURIComponent(CLIENT.secret)}`)}`,
        'content-type': 'application/x-www-form-urlencoded',
        ...headers,
      },
    });
    assert.equal(reply.status, 200, reply.text);
    return reply;
  }
}

export async function startOidcProvider(): Promise<OidcProvider> {
  const provider = new OidcProvider();
  provider.url = (await startHttpServer(provider.handle)).url;
  provider.rotate();
  return provider;
}
