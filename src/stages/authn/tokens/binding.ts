import type { MaybePromise } from '../../../common/maybe-promise.js';
import { isMap } from '../../../common/values.js';
import type { Context } from '../../../core/context.js';
import type { Denial } from '../../../core/denial.js';
import { invalidToken } from '../authenticator.js';
import type { Credential } from '../credential.js';
import { certificateThumbprint, NO_CERTIFICATE } from '../hashes.js';

type Binding = 'dpop' | 'certificate';

/** Whether the caller holds what the token's `cnf` claim names. */
export type BindingCheck = (
  confirmation: unknown,
  credential: Credential,
  context: Context,
) => MaybePromise<Denial | undefined>;

const MEMBERS = { dpop: 'jkt', certificate: 'x5t#S256' } as const;

const WRONG_SCHEME = invalidToken(
  'the token came under the DPoP scheme; set binding: dpop, or send it as Bearer',
);

/** The thumbprint of the key or certificate that a token is bound to. */
export function boundTo(confirmation: unknown, binding: Binding): string | undefined {
  const thumbprint = isMap(confirmation) ? confirmation[MEMBERS[binding]] : undefined;
  return typeof thumbprint === 'string' ? thumbprint : undefined;
}

export function suitsBinding(confirmation: unknown, binding: Binding | undefined): boolean {
  return binding ? boundTo(confirmation, binding) !== undefined : confirmation === undefined;
}

export function notBound(binding: Binding): Denial {
  return invalidToken(
    `binding is ${binding}, but the token has no cnf.${MEMBERS[binding]}; have the issuer bind it`,
  );
}

export const checkUnbound: BindingCheck = (confirmation, credential) => {
  if (confirmation === undefined) return credential.dpop ? WRONG_SCHEME : undefined;
  const needed = (['dpop', 'certificate'] as const).find((binding) => suitsBinding(confirmation, binding));
  const fix = needed ? `set binding: ${needed}` : 'postern cannot check that kind of binding';
  return invalidToken(`the token has a cnf claim, so it is not a bearer token; ${fix}`);
};

/** RFC 8705. */
export const checkCertificateBinding: BindingCheck = (confirmation, credential, { request, client }) => {
  const expected = boundTo(confirmation, 'certificate');
  if (expected === undefined) return notBound('certificate');
  if (credential.dpop) return WRONG_SCHEME;
  const actual = certificateThumbprint(request.certificate, 'base64url');
  if (actual === expected) return undefined;
  if (actual === undefined) return invalidToken(NO_CERTIFICATE);
  const hint = client.proxied ? ", which is a trusted proxy's: the caller's TLS must end at this Envoy" : '';
  return invalidToken(`the token is bound to another certificate than the connection's${hint}`);
};
