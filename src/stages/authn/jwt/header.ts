import { quoted } from '../../../common/values.js';
import type { UnverifiedJwt } from './parse.js';

const XML_ALGORITHM = /#(hmac|rsa|ecdsa)-sha(256|384|512)$/;
const XML_FAMILIES: Readonly<Record<string, string>> = { hmac: 'HS', rsa: 'RS', ecdsa: 'ES' };
/** Issuers sign these with the same keys, but they give no access. */
const OTHER_PURPOSE = /^(dpop|logout|secevent|token-introspection)\+jwt$/;

export interface HeaderRules {
  readonly algorithms: readonly string[];
  /** As `mediaType` gives them. */
  readonly types: readonly string[] | undefined;
}

/** A `typ` as RFC 7515 compares it: in any letter case, with or without `application/`. */
export function mediaType(typ: unknown): string | undefined {
  return typeof typ === 'string' ? typ.toLowerCase().replace(/^application\//, '') : undefined;
}

export function typeFault(typ: unknown, { types }: HeaderRules): string | undefined {
  const type = mediaType(typ) ?? '';
  if (types ? types.includes(type) : !OTHER_PURPOSE.test(type)) return undefined;
  const actual = `the token's typ is ${typeof typ === 'string' ? quoted(typ) : 'absent'}`;
  return types
    ? `${actual}, but typ is ${types.join(' or ')}; send the access token`
    : `${actual}, so it is not an access token`;
}

function wrongAlgorithm(algorithm: string, accepted: readonly string[]): string {
  const [, family = '', bits] = XML_ALGORITHM.exec(algorithm) ?? [];
  const problem = `the token's alg is ${quoted(algorithm)}`;
  if (bits)
    return `${problem}, which is an XML name; have the issuer sign with ${XML_FAMILIES[family]}${bits}`;
  return `${problem}, but the keys and algorithms allow only ${accepted.join(', ')}`;
}

/** Why the header alone rules the token out. */
export function headerFault({ header, algorithm }: UnverifiedJwt, rules: HeaderRules): string | undefined {
  if (!rules.algorithms.includes(algorithm)) return wrongAlgorithm(algorithm, rules.algorithms);
  if (header.crit !== undefined) return 'the token has a crit header, and postern knows no extensions';
  if (header.kid !== undefined && typeof header.kid !== 'string') return "the token's kid is not text";
  return typeFault(header.typ, rules);
}
