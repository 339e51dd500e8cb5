// The part of an OpenID provider that a resource server sees: discovery and a key set.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Algorithm, nowInSeconds, SigningKey } from './tokens.js';
import { startHttpServer } from './upstream.js';

export class Issuer {
  url = '';
  readonly audience = 'shop-api';
  /** The published keys. The first one signs. */
  keys: [SigningKey, ...SigningKey[]];
  /** Until cleared: `error` answers 503, `reset` drops the connection, `hang` never answers. */
  outage: 'error' | 'reset' | 'hang' | undefined;
  /** Requests for each document, failed ones too. */
  readonly fetches = { discovery: 0, jwks: 0 };

  constructor(alg: Algorithm) {
    this.keys = [new SigningKey(alg)];
  }

  get jwksUrl(): string {
    return `${this.url}/jwks`;
  }

  /** An entry for `authenticators` that trusts this issuer. */
  get authenticator(): object {
    return { type: 'jwt', issuer: this.url, audience: this.audience };
  }

  /** Alice's token for the next hour. A claim set to `undefined` is left out. */
  token(claims: object = {}, header?: object): string {
    const iat = nowInSeconds();
    const usual = { iss: this.url, aud: this.audience, sub: 'alice', iat, exp: iat + 3600 };
    return this.keys[0].sign({ ...usual, ...claims }, header);
  }

  /** Signs with a new key from now on. The older ones stay published unless `retire` is set. */
  rotate({ retire = false } = {}): SigningKey {
    const key = new SigningKey(this.keys[0].alg);
    this.keys = retire ? [key] : [key, ...this.keys];
    return key;
  }

  handle(request: IncomingMessage, response: ServerResponse): void {
    const document = this.#document(request.url);
    if (this.outage === 'hang') return;
    if (this.outage === 'reset') response.destroy();
    else if (this.outage === 'error') response.writeHead(503).end();
    else if (!document) response.writeHead(404).end();
    else response.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify(document));
  }

  #document(path: string | undefined): object | undefined {
    if (path === '/jwks') {
      this.fetches.jwks++;
      return { keys: this.keys.map((key) => key.jwk) };
    }
    if (path !== '/.well-known/openid-configuration') return undefined;
    this.fetches.discovery++;
    return { issuer: this.url, jwks_uri: this.jwksUrl };
  }
}

export async function startIssuer(alg: Algorithm = 'ES256'): Promise<Issuer> {
  const issuer = new Issuer(alg);
  issuer.url = (await startHttpServer((request, response) => issuer.handle(request, response))).url;
  return issuer;
}
