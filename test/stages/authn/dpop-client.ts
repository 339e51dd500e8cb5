import { createHash, createPublicKey, randomUUID } from 'node:crypto';
import { type Algorithm, nowInSeconds, SigningKey } from '../../support/tokens.js';

const sha256 = (text: string): string => createHash('sha256').update(text).digest('base64url');

/** The holder of a DPoP key. */
export class DpopClient {
  readonly key: SigningKey;
  readonly jwk: object;

  constructor(alg: Algorithm = 'ES256') {
    this.key = new SigningKey(alg);
    this.jwk = createPublicKey(this.key.privateKey).export({ format: 'jwk' });
  }

  /** The `cnf` claim of a token that is bound to this key. */
  get cnf(): object {
    return { jkt: sha256(JSON.stringify(this.jwk, Object.keys(this.jwk).sort())) };
  }

  proof(claims: object, header: object = {}): string {
    const usual = { jti: randomUUID(), htm: 'GET', iat: nowInSeconds() };
    return this.key.sign(
      { ...usual, ...claims },
      { typ: 'dpop+jwt', kid: undefined, jwk: this.jwk, ...header },
    );
  }

  headers(token: string, claims: object, header?: object): { authorization: string; dpop: string } {
    return { authorization: `DPoP ${token}`, dpop: this.proof({ ath: sha256(token), ...claims }, header) };
  }
}
