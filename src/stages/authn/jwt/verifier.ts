import type { MaybePromise } from '../../../common/maybe-promise.js';
import type { Context } from '../../../core/context.js';
import type { Denial } from '../../../core/denial.js';
import { invalidToken } from '../authenticator.js';
import type { Credential } from '../credential.js';
import type { KeySet } from '../key-sets/key.js';
import type { TokenRules } from '../tokens/rules.js';
import type { VerifiedToken } from '../tokens/verified-token.js';
import { JwtCache } from './cache.js';
import { type HeaderRules, headerFault } from './header.js';
import { findSigner } from './signer-search.js';

const JWE_PARTS = 5;
const ENCRYPTED = invalidToken(
  'the token looks encrypted (JWE), which postern does not support; have the issuer only sign it, or use introspection',
);

/** Establishes that a JWT is authentic and meant for one authenticator, and remembers those that are. */
export class JwtVerifier {
  readonly cache = new JwtCache();
  /** Bounded by the signature checks and the waits for keys. */
  readonly #running = new Map<string, Promise<VerifiedToken | Denial>>();
  readonly #rules: TokenRules;
  readonly #keySet: KeySet;
  readonly #headerRules: HeaderRules;

  constructor(rules: TokenRules, keySet: KeySet, headerRules: HeaderRules) {
    this.#rules = rules;
    this.#keySet = keySet;
    this.#headerRules = headerRules;
  }

  /** The time is not checked here, but afterwards: a forged token must never pass for an expired one. */
  verify(credential: Credential, context: Context): MaybePromise<VerifiedToken | Denial> {
    const { text } = credential;
    const shared = this.#running.get(text);
    if (shared) return shared;

    const { jwt } = credential;
    if (typeof jwt === 'string') {
      if (text.split('.').length === JWE_PARTS) return ENCRYPTED;
      return invalidToken(
        `the token is not a JWT: ${jwt}; an opaque token needs an introspection authenticator`,
      );
    }
    const facts = this.#rules.read(jwt.claims);
    if ('code' in facts) return facts;
    const fault = headerFault(jwt, this.#headerRules);
    if (fault !== undefined) return invalidToken(fault);

    const running = findSigner(text, jwt, this.#keySet, context).then(
      (signer) => {
        this.#running.delete(text);
        if ('code' in signer) return signer;
        const verified = { facts, trust: signer, algorithm: jwt.algorithm, typ: jwt.header.typ };
        if (facts.expires > context.now) this.cache.offer(text, verified);
        return verified;
      },
      (error) => {
        this.#running.delete(text);
        throw error;
      },
    );
    this.#running.set(text, running);
    return running;
  }
}
