import { randomUUID } from 'node:crypto';
import { CompactSign } from 'jose/jws/compact/sign';
import { isMap } from '../../../common/values.js';
import type { Claims, TokenRequest } from '../authenticator.js';
import type { ClaimPath } from '../claims.js';
import type { Signer } from '../key-sets/key.js';
import type { JwtSettings } from '../schema.js';

function withClaim(claims: Claims, [key, ...rest]: ClaimPath, value: unknown): Claims {
  if (key === undefined) return claims;
  const inner = claims[key];
  return { ...claims, [key]: rest.length > 0 ? withClaim(isMap(inner) ? inner : {}, rest, value) : value };
}

/** Claims that pass the authenticator's checks, each written where its mapping reads it. */
function claimsFor(settings: JwtSettings, request: TokenRequest): Claims {
  const { issuer, audience, audienceClaim = 'aud', requiredClaims = {}, claims: mapping = {} } = settings;
  const { subject, roles, scopes, now, lifetimeMs } = request;
  const issuedAt = Math.floor(now / 1000);
  let claims: Claims = {
    ...(issuer && { iss: issuer[0] }),
    ...(audience && { [audienceClaim]: audience[0] }),
    ...Object.fromEntries(Object.entries(requiredClaims).map(([claim, [value]]) => [claim, value])),
    iat: issuedAt,
    exp: issuedAt + Math.ceil(lifetimeMs / 1000),
    jti: randomUUID(),
  };
  const write = (mapped: readonly ClaimPath[] | false | undefined, usual: string, value: unknown): void => {
    claims = withClaim(claims, (mapped || undefined)?.[0] ?? [usual], value);
  };
  write(mapping.subject, 'sub', subject);
  if (roles.length > 0) write(mapping.roles, 'roles', roles);
  if (scopes.length > 0) write(mapping.scopes, 'scope', scopes.join(' '));
  return { ...claims, ...request.claims };
}

/** Signs tokens for development, if the authenticator's keys include a secret or a private key. */
export function tokenIssuer(
  settings: JwtSettings,
  signers: readonly Signer[],
  accepted: readonly string[],
): ((request: TokenRequest) => Promise<string>) | undefined {
  for (const { id, algorithms, privateKey } of signers) {
    const alg = algorithms.find((each) => accepted.includes(each));
    if (alg === undefined) continue;
    return (request) => {
      const payload = Buffer.from(JSON.stringify(claimsFor(settings, request)));
      return new CompactSign(payload)
        .setProtectedHeader({ alg, typ: settings.typ?.[0] ?? 'JWT', kid: id })
        .sign(privateKey);
    };
  }
  return undefined;
}
