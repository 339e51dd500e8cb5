// Proofs of possession, as RFC 9449 section 4.3 checks them.
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../common/errors.js';
import { jwkThumbprint } from '../../../common/jwk.js';
import { formatSize } from '../../../common/quantities.js';
import { isMap, quoted } from '../../../common/values.js';
import type { Context } from '../../../core/context.js';
import type { Denial } from '../../../core/denial.js';
import type { Counters } from '../../../stores/counters/index.js';
import { type Claims, invalidToken, unavailable } from '../authenticator.js';
import { dpopChallenge } from '../challenge.js';
import { sha256 } from '../hashes.js';
import { parseJwt } from '../jwt/parse.js';
import { isSignedBy, TOO_MANY_CHECKS } from '../jwt/signature.js';
import { keyFromJwk, type VerificationKey } from '../key-sets/key.js';
import { type BindingCheck, boundTo, notBound } from './binding.js';
import { EARLY_TOLERANCE_MS, inSeconds } from './lifetime.js';

const MAX_PROOF_LENGTH = 8 * 1024;
const MAX_PROOF_AGE_MS = 60_000;
const MAX_CACHED_PROOF_KEYS = 500;

/** These mean something else when they are escaped. Envoy may escape or unescape any other character. */
const RESERVED = /[%:/?#[\]@!$&'()*+,;=\\]/;

function normalizeEscape(written: string): string {
  const character = String.fromCharCode(Number.parseInt(written.slice(1), 16));
  return RESERVED.test(character) || !/[!-~]/.test(character) ? written.toUpperCase() : character;
}

/** Without query or fragment, and normalized as RFC 3986 section 6.2 asks. */
function targetOf(url: unknown, path?: string): string | undefined {
  if (typeof url !== 'string' || !URL.canParse(url)) return undefined;
  const target = new URL(url);
  if (path !== undefined) target.pathname = path;
  return `${target.protocol}//${target.host}${target.pathname.replace(/%[\da-f]{2}/gi, normalizeEscape)}`;
}

/** As Envoy's `merge_slashes` does. */
function withMergedSlashes(target: string): string {
  return target.replace(/(?<!^https?:)\/{2,}/g, '/');
}

function claimsFault(claims: Claims, token: string, context: Context, clockSkew: number): string | undefined {
  const { request, client, now } = context;
  if (typeof claims.jti !== 'string' || claims.jti === '') return 'has no jti';
  if (claims.htm !== request.method) return `has an htm other than ${quoted(request.method)}`;
  const named = targetOf(claims.htu);
  const actual = targetOf(`${client.scheme}://${request.host}`, context.path);
  if (named === undefined) return 'has no valid htu';
  if (named !== actual && withMergedSlashes(named) !== actual) {
    const hint = named.startsWith(`${client.scheme}:`)
      ? ''
      : '; if a proxy ends TLS, list it in trustedProxies';
    return `is for ${quoted(named)}, but the request is for ${quoted(actual ?? '')}${hint}`;
  }
  if (typeof claims.iat !== 'number') return 'has no iat';
  const age = now - claims.iat * 1000;
  if (age > MAX_PROOF_AGE_MS + clockSkew || -age > EARLY_TOLERANCE_MS + clockSkew) {
    const offset = age > 0 ? `${inSeconds(age)} old` : `${inSeconds(-age)} ahead of this clock`;
    return `is ${offset}; make a new one for each request, correct the clocks or raise clockSkew`;
  }
  return claims.ath === sha256(token) ? undefined : 'has no ath that matches the token';
}

export function dpopCheck(options: {
  readonly counters: Counters;
  readonly realm: string;
  readonly clockSkew: number;
}): BindingCheck {
  const { counters, realm, clockSkew } = options;
  const keys = new LRUCache<string, VerificationKey>({ max: MAX_CACHED_PROOF_KEYS });
  // The whole time in which one proof is accepted, and as much again for replicas whose clocks differ.
  const rememberMs = 2 * (MAX_PROOF_AGE_MS + EARLY_TOLERANCE_MS + 2 * clockSkew);
  const headers = [
    { name: 'www-authenticate', value: `${dpopChallenge(realm)}, error="invalid_dpop_proof"` },
  ];
  const badProof = (fault: string): Denial => ({
    ...invalidToken(`the DPoP proof ${fault}`),
    detail: 'The DPoP proof is not valid.',
    headers,
  });

  const keyOf = (jwk: unknown, thumbprint: string): VerificationKey | Denial => {
    if (!isMap(jwk) || jwk.kty === 'oct' || 'd' in jwk)
      return badProof('has no public key in its jwk header');
    if (jwkThumbprint(jwk) !== thumbprint)
      return badProof('is made with another key than the token is bound to');
    try {
      const key = keys.get(thumbprint) ?? keyFromJwk({ ...jwk, kid: undefined, alg: undefined });
      keys.set(thumbprint, key);
      return key;
    } catch (error) {
      return badProof(`has an unusable key: ${messageOf(error)}`);
    }
  };

  return async (confirmation, credential, context) => {
    const thumbprint = boundTo(confirmation, 'dpop');
    if (thumbprint === undefined) return notBound('dpop');
    if (!credential.dpop)
      return invalidToken('the token is bound to a key, and must be sent as Authorization: DPoP');
    const text = context.request.headers.get('dpop');
    if (!text) return badProof('is missing: the request has no DPoP header');
    if (text.length > MAX_PROOF_LENGTH)
      return badProof(`is larger than the limit of ${formatSize(MAX_PROOF_LENGTH)}`);
    const proof = parseJwt(text);
    if (typeof proof === 'string') return badProof(`is not one JWT: ${proof}`);
    if (proof.header.typ !== 'dpop+jwt') return badProof('does not have the typ dpop+jwt');
    const fault = claimsFault(proof.claims, credential.text, context, clockSkew);
    if (fault !== undefined) return badProof(fault);
    const key = keyOf(proof.header.jwk, thumbprint);
    if ('code' in key) return key;
    const signed =
      key.algorithms.includes(proof.algorithm) && (await isSignedBy(text, proof.algorithm, key, context));
    if (signed === undefined) return TOO_MANY_CHECKS;
    if (!signed) return badProof('has a wrong signature');
    if (context.rehearsal) return undefined;
    return counters.claimOnce(`dpop:${sha256(`${thumbprint} ${proof.claims.jti}`)}`, rememberMs).then(
      (first) => (first ? undefined : badProof('has been used before')),
      (error) => unavailable(`cannot check the DPoP proof for replay: ${messageOf(error)}`),
    );
  };
}
