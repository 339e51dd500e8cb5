import { quoted } from '../../../common/values.js';
import type { Context } from '../../../core/context.js';
import type { Denial } from '../../../core/denial.js';
import { invalidToken, noKey } from '../authenticator.js';
import type { KeySet, VerificationKey } from '../key-sets/key.js';
import type { UnverifiedJwt } from './parse.js';
import { isSignedBy, TOO_MANY_CHECKS } from './signature.js';

/** Where a token or the keys have no `kid`, each key has to be tried. */
const MAX_KEYS_TRIED = 8;
const MAX_IDS_SHOWN = 5;

function candidatesOf(keys: readonly VerificationKey[], kid: unknown): readonly VerificationKey[] {
  if (kid === undefined) return keys;
  const named = keys.filter(({ id }) => id === kid);
  return named.length > 0 ? named : keys.filter(({ id }) => id === undefined);
}

function whyUnsigned({ header, algorithm }: UnverifiedJwt, keys: readonly VerificationKey[]): string {
  const candidates = candidatesOf(keys, header.kid);
  if (candidates.length === 0) {
    const ids = keys.slice(0, MAX_IDS_SHOWN).map(({ id }) => quoted(id ?? ''));
    return `the token's kid ${quoted(String(header.kid))} is not among the issuer's keys (${ids.join(', ')})`;
  }
  const fitting = candidates.filter(({ algorithms }) => algorithms.includes(algorithm));
  if (fitting.length === 0) return `the token's alg ${algorithm} does not fit its key`;
  if (fitting.length > MAX_KEYS_TRIED) {
    return `the signature matches none of the first ${MAX_KEYS_TRIED} keys, which is the limit; have the issuer set kid`;
  }
  // Microsoft Graph's tokens are signed over another header than the one sent.
  if (header.nonce !== undefined)
    return 'the signature is wrong; a token with a nonce header is for Microsoft Graph: ask for one for this API';
  return 'the signature is wrong: the token was changed, or signed with another key';
}

/** The key that signed the token. Where the key set could be out of date, it is fetched once more. */
export async function findSigner(
  token: string,
  jwt: UnverifiedJwt,
  keySet: KeySet,
  context: Context,
): Promise<VerificationKey | Denial> {
  const { kid } = jwt.header;
  const tried: VerificationKey[] = [];
  for (let refetched = false; ; refetched = true) {
    const loading = keySet.current(context);
    const keys = loading instanceof Promise ? await loading : loading;
    if ('code' in keys) return noKey(keys);
    const fitting = candidatesOf(keys, kid).filter(({ algorithms }) => algorithms.includes(jwt.algorithm));
    for (const key of fitting.slice(0, MAX_KEYS_TRIED)) {
      if (tried.includes(key)) continue;
      const signed = await isSignedBy(token, jwt.algorithm, key, context);
      if (signed !== false) return signed ? key : TOO_MANY_CHECKS;
      tried.push(key);
    }
    const keyIsKnown = kid !== undefined && keys.some(({ id }) => id === kid);
    if (refetched || keyIsKnown || !keySet.lookForNewKey) return noKey(invalidToken(whyUnsigned(jwt, keys)));
    const failure = await keySet.lookForNewKey(kid, context);
    if (failure) return noKey(failure);
  }
}
