import { isUtf8 } from 'node:buffer';
import { isMap } from '../../../common/values.js';
import type { Claims } from '../../../core/identity.js';

/** Anyone can have written this: nothing in it counts until the signature is checked. */
export interface UnverifiedJwt {
  readonly header: Claims;
  readonly algorithm: string;
  readonly claims: Claims;
}

// Padding is not allowed in a JWT, but AWS load balancers sign tokens that have it.
const COMPACT = /^[\w-]+={0,2}\.[\w-]+={0,2}\.[\w-]*={0,2}$/;

/** Undefined unless the bytes are a JSON object. Bad UTF-8 is refused, since it would make different names equal. */
export function parseJsonObject(bytes: Buffer): Claims | undefined {
  if (!isUtf8(bytes)) return undefined;
  try {
    const value: unknown = JSON.parse(bytes.toString('utf8'));
    return isMap(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** Gives the reason, as text, for anything but a JWT. */
export function parseJwt(text: string): UnverifiedJwt | string {
  if (!COMPACT.test(text)) return 'it is not three base64url parts';
  const firstDot = text.indexOf('.');
  const header = parseJsonObject(Buffer.from(text.slice(0, firstDot), 'base64url'));
  if (typeof header?.alg !== 'string') return 'its header is not a JSON object with an alg';
  const claims = parseJsonObject(Buffer.from(text.slice(firstDot + 1, text.lastIndexOf('.')), 'base64url'));
  return claims ? { header, algorithm: header.alg, claims } : 'its payload is not a JSON object';
}
