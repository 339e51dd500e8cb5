import * as z from 'zod';
import { HMAC_ALGORITHMS, PUBLIC_KEY_ALGORITHMS } from '../../common/jwk.js';
import { clientTlsShape } from '../../config/client-tls.js';
import { duration, flag, headerName, httpUrl, name, oneOrMany, orFalse, text } from '../../config/schemas.js';
import type { CredentialSource } from '../../core/identity.js';

const HOUR_MS = 3_600_000;

const namedSource = z
  .strictObject({
    header: headerName.optional().describe('The header that holds the credential.'),
    cookie: text.optional().describe('The cookie that holds the credential.'),
    query: text.optional().describe('The query parameter that holds the credential.'),
    scheme: z
      .string()
      .regex(/^[\w.-]+$/, 'must be one word, such as ApiKey')
      .optional()
      .describe(
        'The word before the credential, in any letter case. The header is Authorization by default.',
      ),
  })
  .transform(({ scheme, ...written }, context): CredentialSource => {
    const [only, second] = (['header', 'cookie', 'query'] as const).flatMap((kind) =>
      written[kind] === undefined ? [] : { in: kind, name: written[kind] },
    );
    if (scheme !== undefined && !written.cookie && !written.query) {
      const name = written.header ?? 'authorization';
      return name === 'authorization' && /^bearer$/i.test(scheme)
        ? { in: 'bearer' }
        : { in: 'header', name, scheme };
    }
    if (only && !second && scheme === undefined) return only;
    context.addIssue({
      code: 'custom',
      message: 'must have one of header, scheme, cookie and query; list several places apart',
    });
    return z.NEVER;
  });

const source = z.union([
  z.literal('bearer').transform((): CredentialSource => ({ in: 'bearer' })),
  namedSource,
]);

const claimPath = z.union([
  text.transform((claim) => [claim]),
  z
    .strictObject({ path: oneOrMany(text).describe('The literal keys that lead to a nested claim.') })
    .transform(({ path }) => path),
]);

const claimPaths = oneOrMany(claimPath);

const claimMapping = z.strictObject({
  subject: claimPaths.optional().describe('The claim that names the caller. Of a list, the first present.'),
  client: orFalse(claimPaths).optional().describe('The claim that names the calling application.'),
  roles: orFalse(claimPaths).optional().describe('The claim that holds the roles; `false` reads none.'),
  scopes: orFalse(claimPaths).optional().describe('The claim that holds the scopes; `false` reads none.'),
});

const tokenShape = {
  audience: orFalse(oneOrMany(text)).describe('A token must be meant for one of these; `false` accepts any.'),
  audienceClaim: text
    .optional()
    .describe('The claim that `audience` is compared with. The default is `aud`.'),
  requiredClaims: z
    .record(text, oneOrMany(z.union([z.string(), z.number(), z.boolean()])))
    .optional()
    .describe('Claims that every token must have, each with its accepted values.'),
  requireExpiry: flag.optional().describe('`false` accepts a token that has no `exp`. The default is true.'),
  clockSkew: duration({ max: HOUR_MS })
    .optional()
    .describe("How far the issuer's clock may differ. The default is 0s."),
  from: oneOrMany(source).optional().describe('Where the token is looked for. The default is `bearer`.'),
  claims: claimMapping.optional().describe('Which claims make the identity, where the usual ones do not.'),
  binding: z
    .enum(['dpop', 'certificate'])
    .optional()
    .describe("Accepts only tokens bound to the caller's DPoP key (RFC 9449) or certificate (RFC 8705)."),
};

const keys = z.strictObject({
  url: httpUrl.optional().describe('The URL of a JWKS, a SPIFFE bundle or a map of certificates.'),
  file: text.optional().describe('A file with a JWKS, or with PEM keys or certificates.'),
  secret: text.optional().describe('The shared secret of HS256, HS384 and HS512.'),
  ...clientTlsShape,
  tokenFile: text
    .optional()
    .describe('A file with a bearer token to fetch the keys with. It is read at each fetch.'),
  refresh: duration({ min: 1000, max: 24 * HOUR_MS })
    .optional()
    .describe('How often the keys are fetched again. The default is 5m.'),
  maxStale: duration({ min: 1000 })
    .optional()
    .describe('How long the last good keys are used once a refresh is overdue. The default is 24h.'),
});

const jwtSchema = z.strictObject({
  type: z.literal('jwt').describe('Signed JSON Web Tokens.'),
  issuer: orFalse(oneOrMany(text)).describe(
    'The exact `iss`, in one or more spellings; `false` leaves it unchecked.',
  ),
  ...tokenShape,
  typ: oneOrMany(text).optional().describe("The `typ` that a token's header must have, such as at+jwt."),
  keys: keys.optional().describe('Where the keys come from. The default is OpenID Connect discovery.'),
  algorithms: oneOrMany(z.enum([...HMAC_ALGORITHMS, ...PUBLIC_KEY_ALGORITHMS]))
    .optional()
    .describe('The accepted algorithms. The default is those that fit the keys.'),
});

const introspectionSchema = z.strictObject({
  type: z.literal('introspection').describe('Tokens that their issuer is asked about (RFC 7662).'),
  url: httpUrl.describe('The introspection endpoint.'),
  clientId: text.describe('Sent with HTTP Basic.'),
  clientSecret: text.describe('Sent with HTTP Basic.'),
  issuer: orFalse(oneOrMany(text)).optional().describe('If set, the answer must have this `iss`.'),
  ...tokenShape,
  cache: duration({ max: 24 * HOUR_MS })
    .optional()
    .describe('How long an answer is reused. The default is 30s.'),
  timeout: duration({ min: 1, max: 30_000 })
    .optional()
    .describe('How long to wait for an answer. The default is 2s.'),
  ...clientTlsShape,
});

/** postern sets these itself, or could not finish the login with them. */
const OWN_PARAMETER =
  /^(client_id|redirect_uri|scope|state|nonce|code_challenge.*|response_.*|request(_uri)?)$/;

const oidcSchema = z.strictObject({
  type: z.literal('oidc').describe('Browser login with OpenID Connect.'),
  issuer: httpUrl.describe("The exact `iss`, under which the issuer's endpoints are discovered."),
  clientId: text.describe('The application, as it is registered at the issuer.'),
  clientSecret: text.optional().describe("The application's secret."),
  clientAuthentication: z
    .enum(['basic', 'post'])
    .optional()
    .describe('How the secret is sent. The default is `post` if the issuer lists it, and else `basic`.'),
  privateKey: text
    .optional()
    .describe('For private_key_jwt, in place of a secret: PEM or a JWK, or its file.'),
  privateKeyId: text.optional().describe('The `kid` under which the issuer knows that key.'),
  redirectUrl: httpUrl.describe(
    'Where the issuer sends the browser back, such as https://HOST/oauth2/callback.',
  ),
  afterLogoutUrl: httpUrl
    .optional()
    .describe('Where the browser goes after a logout. Register it at the issuer.'),
  sessionKeys: oneOrMany(text).describe(
    'Keys of 32 bytes, in base64. The first encrypts logins; all decrypt.',
  ),
  scopes: oneOrMany(text).optional().describe('Asked for beside `openid`. The default is profile and email.'),
  parameters: z
    .record(
      text.refine((key) => !OWN_PARAMETER.test(key), "is postern's to set"),
      text,
    )
    .optional()
    .describe('Further parameters for the authorization request, such as `audience` or `prompt`.'),
  idleTimeout: duration({ min: 5000 })
    .optional()
    .describe('How long an unused login lasts. The default is 1h.'),
  lifetime: duration({ min: 1000 })
    .optional()
    .describe('How long a login lasts at most. The default is 12h.'),
  requiredClaims: tokenShape.requiredClaims,
  claims: tokenShape.claims,
  ...clientTlsShape,
});

/** What an `oidc` authenticator asks of an ID token. */
export function idTokenSettings({ issuer, clientId, requiredClaims, claims }: OidcSettings): JwtSettings {
  return { type: 'jwt', issuer: [issuer], audience: [clientId], requiredClaims, claims };
}

const apiKeySchema = z.strictObject({
  type: z.literal('apiKey').describe('API keys, stored as hashes.'),
  from: oneOrMany(source)
    .optional()
    .describe('Where the key is looked for. The default is the header x-api-key.'),
  file: text.optional().describe('The key file. Without it, keys live in `records`.'),
});

const thumbprint = z
  .string()
  .regex(/^[\da-f]{2}(:?[\da-f]{2}){31}$/i, 'must be a SHA-256 thumbprint of 64 hexadecimal digits');

const mtlsSchema = z.strictObject({
  type: z.literal('mtls').describe('The client certificate that Envoy verified.'),
  peers: oneOrMany(text).describe(
    'SPIFFE ids, DNS names or certificate subjects; `*` stays inside one segment, and `**` spans several.',
  ),
  thumbprints: oneOrMany(thumbprint)
    .optional()
    .describe("The certificate must also be one of these. Needs Envoy's include_peer_certificate."),
});

export const authenticatorSchema = z
  .discriminatedUnion('type', [jwtSchema, introspectionSchema, oidcSchema, apiKeySchema, mtlsSchema])
  .describe('One way for a caller to say who it is.');

export const authenticateSchema = oneOrMany(name).describe(
  'The authenticators that a caller may use, or `anonymous`. The first whose credential is present decides.',
);

export type JwtSettings = z.output<typeof jwtSchema>;
export type IntrospectionSettings = z.output<typeof introspectionSchema>;
export type OidcSettings = z.output<typeof oidcSchema>;
export type ApiKeySettings = z.output<typeof apiKeySchema>;
export type MtlsSettings = z.output<typeof mtlsSchema>;
export type TokenSettings = JwtSettings | IntrospectionSettings;
export type ClaimMappingSettings = z.output<typeof claimMapping>;
