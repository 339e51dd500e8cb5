// A login decided in this process: an issuer that can be made to misbehave, and a browser's cookie jar.
import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { FakeClock } from '../../../support/clock.js';
import { type CompileOptions, compile, headerMap, type InProcess } from '../../../support/compile.js';
import { nowInSeconds, SigningKey } from '../../../support/tokens.js';
import { type Seen, startUpstream } from '../../../support/upstream.js';

export const SITE = 'https://shop.example.com';
export const PAGE = { 'sec-fetch-mode': 'navigate', accept: 'text/html' };
export const SCRIPT = { 'sec-fetch-mode': 'cors', accept: '*/*' };
export const TOKEN_LIFETIME_MS = 600_000;

const key = new SigningKey('RS256');

export class LoginIssuer {
  url = '';
  requests: Seen[] = [];
  /** Laid over the claims of each ID token, over each token response and over the discovery document. */
  claims = {};
  response = {};
  metadata = {};
  signer = key;
  /** Runs before the token endpoint answers. It may wait, or give another [status, body]. */
  before: (() => unknown) | undefined;
  readonly calls = { authorization_code: 0, refresh_token: 0, reused: 0 };
  readonly #codes = new Map();
  readonly refreshTokens = new Map();
  readonly #sessionKeys = randomBytes(32).toString('base64');

  get authenticator(): object {
    const redirectUrl = `${SITE}/oauth2/callback`;
    return {
      type: 'oidc',
      issuer: this.url,
      clientId: 'shop',
      clientSecret: 's',
      redirectUrl,
      sessionKeys: this.#sessionKeys,
    };
  }

  /** The user signs in at `location`. Gives the callback's path. */
  approve(location: string): string {
    const [asked, code] = [Object.fromEntries(new URL(location).searchParams), randomUUID()];
    this.#codes.set(code, asked);
    return `/oauth2/callback?code=${code}&state=${asked.state}`;
  }

  /** Holds the token endpoint until the function is called. */
  hold(): () => void {
    let release: () => void;
    const released = new Promise<void>((resolve) => {
      release = resolve;
    });
    this.before = () => released;
    return () => release();
  }

  sign(claims: object, header?: object): string {
    const iat = nowInSeconds();
    return this.signer.sign(
      { iss: this.url, aud: 'shop', sub: 'alice', sid: 's1', iat, exp: iat + 3600, ...claims },
      header,
    );
  }

  async answer(path: string, form: Record<string, string>): Promise<[number, object]> {
    const { url } = this;
    if (path === '/keys') return [200, { keys: [key.jwk] }];
    if (path !== '/token') {
      const endpoints = {
        authorization_endpoint: `${url}/login`,
        token_endpoint: `${url}/token`,
        end_session_endpoint: `${url}/logout`,
      };
      return [200, { issuer: url, jwks_uri: `${url}/keys`, ...endpoints, ...this.metadata }];
    }
    this.calls[form.grant_type]++;
    return (await this.before?.()) ?? this.#grant(form);
  }

  #grant({ code, code_verifier: verifier = '', refresh_token: old }): [number, object] {
    const grants = old ? this.refreshTokens : this.#codes;
    const asked = grants.get(old ?? code);
    if (!grants.delete(old ?? code)) this.calls.reused++;
    const isProven =
      old || asked?.code_challenge === createHash('sha256').update(verifier).digest('base64url');
    if (!asked || !isProven) return [400, { error: 'invalid_grant' }];
    const tokens = {
      access_token: randomUUID(),
      refresh_token: randomUUID(),
      id_token: this.sign({ nonce: asked.nonce, ...this.claims }),
    };
    this.refreshTokens.set(tokens.refresh_token, asked);
    return [200, { ...tokens, token_type: 'Bearer', expires_in: TOKEN_LIFETIME_MS / 1000, ...this.response }];
  }
}

export async function startLoginIssuer(): Promise<LoginIssuer> {
  const issuer = new LoginIssuer();
  const { url, requests } = await startUpstream(async ({ path, body }, response) => {
    const [status, json] = await issuer.answer(path, Object.fromEntries(new URLSearchParams(String(body))));
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(json));
  });
  return Object.assign(issuer, { url, requests });
}

export class Browser {
  jar = new Map<string, string>();
  postern: InProcess;
  readonly #issuer: LoginIssuer;

  constructor(postern: InProcess, issuer: LoginIssuer) {
    this.postern = postern;
    this.#issuer = issuer;
  }

  /** Another one, with the cookies that this one has now. */
  copy(postern = this.postern): Browser {
    return Object.assign(new Browser(postern, this.#issuer), { jar: new Map(this.jar) });
  }

  get cookie(): string {
    return [...this.jar].map((pair) => pair.join('=')).join('; ');
  }

  async visit(target: string, headers: object = PAGE, options = {}) {
    const sent = { ...(this.jar.size > 0 && { cookie: this.cookie }), ...headers };
    const decision = await this.postern.decide(target.replace('/', `${SITE}/`), {
      headers: sent,
      ...options,
    });
    for (const { value: line } of decision.responseHeaders.filter(({ name }) => name === 'set-cookie')) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (line.includes('Max-Age=0;')) this.jar.delete(name);
      else this.jar.set(name, value);
    }
    return { ...decision, headers: headerMap(decision.responseHeaders) };
  }

  /** What a script gets: the subject, or the denial's code. */
  async who(): Promise<string> {
    const { code, identity } = await this.visit('/', SCRIPT);
    return code ?? identity.subject;
  }

  /** Goes to the issuer, and gives the callback's path. */
  async begin(path = '/'): Promise<string> {
    return this.#issuer.approve((await this.visit(path)).headers.location);
  }

  async signIn(path = '/') {
    return this.visit(await this.begin(path));
  }
}

export async function login(settings = {}, more = {}, options: CompileOptions = {}) {
  const issuer = await startLoginIssuer();
  const config = {
    routes: [{ match: '/{**rest}', authenticate: 'web' }],
    ...more,
    authenticators: { web: { ...issuer.authenticator, ...settings }, ...more.authenticators },
  };
  const clock = new FakeClock();
  const replica = () => compile(config, { serving: true, clock, ...options });
  const postern = await replica();
  return { issuer, config, clock, replica, postern, browser: new Browser(postern, issuer) };
}
