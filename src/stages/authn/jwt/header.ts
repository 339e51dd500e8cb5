import { quoted } from '../../../common/values.js';
import type { UnverifiedJwt } from './parse.js';

const XML_ALGORITHM = /#(hmac|rsa|ecdsa)-sha(256|384|512)$/;
const XML_FAMILIES: Readonly<Record<string, string>> = { hmac: 'HS', rsa: 'RS', ecdsa: 'ES' };
/** Issuers sign these with the same keys, but they give no access. */
const OTHER_PURPOSE = /^(application\/)?(dpop|logout|secevent)\+jwt$/i;

function wrongAlgorithm(algorithm: string, accepted: readonly string[]): string {
  const [, family = '', bits] = XML_ALGORITHM.exec(algorithm) ?? [];
  const problem = `the token's alg is ${quoted(algorithm)}`;
  if (bits)
    return `${problem}, which is an XML name; have the issuer sign with ${XML_FAMILIES[family]}${bits}`;
  return `${problem}, but the keys and algorithms allow only ${accepted.join(', ')}`;
}

/** Why the header alone rules the token out. */
export function headerFault(
  { header, algorithm }: UnverifiedJwt,
  accepted: readonly string[],
): string | undefined {
  if (!accepted.includes(algorithm)) return wrongAlgorithm(algorithm, accepted);
  if (header.crit !== undefined) return 'the token has a crit header, and postern knows no extensions';
  if (header.kid !== undefined && typeof header.kid !== 'string') return "the token's kid is not text";
  if (typeof header.typ === 'string' && OTHER_PURPOSE.test(header.typ)) {
    return `the token's typ is ${quoted(header.typ)}, so it is no access token`;
  }
  return undefined;
}
