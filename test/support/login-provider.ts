// A real OpenID provider for browsers. It signs `account` in without a password, and rotates refresh tokens.
import { setTimeout as sleep } from 'node:timers/promises';
import Provider from 'oidc-provider';
import { SigningKey } from './tokens.js';
import { startHttpServer } from './upstream.js';

export class LoginProvider {
  url = '';
  account = { sub: 'alice', groups: ['Staff'] };
  tokenSeconds = 600;
  tokenDelayMs = 0;
  /** How often it asked who the user is, refreshed tokens, and refused a grant. */
  readonly counts = { prompts: 0, refreshes: 0, refusals: 0 };
  #provider!: Provider;

  /** `client` is its registration, less the id `shop`. */
  register(client: object): void {
    const { privateKey, kid } = new SigningKey('RS256');
    this.#provider = new Provider(this.url, {
      jwks: { keys: [{ ...privateKey.export({ format: 'jwk' }), kid }] },
      clients: [{ client_id: 'shop', grant_types: ['authorization_code', 'refresh_token'], ...client }],
      cookies: { keys: ['only for tests'] },
      claims: { openid: ['sub'], profile: ['groups'] },
      conformIdTokenClaims: false,
      findAccount: (_context, accountId) => ({
        accountId,
        claims: () => ({ ...this.account, sub: accountId }),
      }),
      issueRefreshToken: () => true,
      rotateRefreshToken: true,
      ttl: {
        AccessToken: () => this.tokenSeconds,
        IdToken: 600,
        RefreshToken: 600,
        Grant: 600,
        Session: 600,
        Interaction: 600,
      },
      // The provider's own fetch sends no back-channel logout to loopback, which is where the test's site is.
      fetch: (url, { dispatcher: _dispatcher, ...options }) => fetch(url, options),
      features: {
        devInteractions: { enabled: false },
        backchannelLogout: { enabled: true },
        rpInitiatedLogout: {
          logoutSource: (context, form) => {
            context.body = `${form}<button form="op.logoutForm" name="logout" value="yes">Leave the provider</button>`;
          },
          postLogoutSuccessSource: (context) => {
            context.body = '<h1>Left the provider</h1>';
          },
        },
      },
    });
    this.#provider.on('grant.error', () => this.counts.refusals++);
    this.#provider.on('refresh_token.consumed', () => this.counts.refreshes++);
  }

  async handle(request, response): Promise<void> {
    if (request.url === '/token') await sleep(this.tokenDelayMs);
    if (!request.url.startsWith('/interaction/')) return this.#provider.callback()(request, response);
    this.counts.prompts++;
    const accountId = this.account.sub;
    const grant = new this.#provider.Grant({ accountId, clientId: 'shop' });
    grant.addOIDCScope('openid profile');
    await this.#provider.interactionFinished(request, response, {
      login: { accountId },
      consent: { grantId: await grant.save() },
    });
  }
}

export async function startLoginProvider(): Promise<LoginProvider> {
  const provider = new LoginProvider();
  provider.url = (await startHttpServer((request, response) => provider.handle(request, response))).url;
  return provider;
}
