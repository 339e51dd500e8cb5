import * as z from 'zod';
import { HMAC_ALGORITHMS, PUBLIC_KEY_ALGORITHMS } from '../../common/jwk.js';
import { clientTlsShape } from '../../config/client-tls.js';
import { duration, flag, headerName, httpUrl, name, oneOrMany, orFalse, text } from '../../config/schemas.js';
import type { CredentialSource } from '../../core/identity.js';

const HOUR_MS = 3_600_000;

const namedSource = z
  .strictObject({
    header: headerName
      .optional()
      .describe('The header that contains the credential. A leading `Bearer` is ignored.'),
    cookie: text.optional().describe('The cookie that contains the credential.'),
    query: text
      .optional()
      .describe('The query parameter that contains the credential, for links and WebSockets.'),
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
      message: 'must have one of header, scheme, cookie and query; write several places as a list',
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
  subject: claimPaths
    .optional()
    .describe('The claim that names the caller. From a list, the first claim that is present is used.'),
  client: orFalse(claimPaths)
    .optional()
    .describe('The claim that names the calling application. `false` reads none.'),
  roles: orFalse(claimPaths).optional().describe('The claim that contains the roles. `false` reads none.'),
  scopes: orFalse(claimPaths)
    .optional()
    .describe('The claim that contains the scopes, as a list or separated by spaces. `false` reads none.'),
});

const tokenShape = {
  audience: orFalse(oneOrMany(text)).describe(
    'The accepted audiences. A token must have one of them. `false` accepts any audience.',
  ),
  audienceClaim: text
    .optional()
    .describe(
      'The claim that `audience` is compared with. The default is `aud`. With `client_id` or `azp`, also set `typ` or `requiredClaims`, because ID tokens and refresh tokens name the client too.',
    ),
  requiredClaims: z
    .record(text, oneOrMany(z.union([z.string(), z.number(), z.boolean()])))
    .optional()
    .describe(
      'Claims that every token must have, each with its accepted values, such as `{ token_use: access }`.',
    ),
  requireExpiry: flag
    .optional()
    .describe(
      '`false` accepts a token without `exp`, which then works until it is revoked. The default is true.',
    ),
  clockSkew: duration({ max: HOUR_MS })
    .optional()
    .describe(
      "How far the issuer's clock may differ, up to 1h. The default is 0s. `nbf` and `iat` may always be 5s ahead.",
    ),
  from: oneOrMany(source)
    .optional()
    .describe('Where postern reads the token. The default is `bearer`, the header `Authorization: Bearer`.'),
  claims: claimMapping
    .optional()
    .describe('The claims that the identity is read from, in place of the default claims.'),
  binding: z
    .enum(['dpop', 'certificate'])
    .optional()
    .describe("Accepts only tokens bound to the caller's DPoP key (RFC 9449) or certificate (RFC 8705)."),
};

const keys = z.strictObject({
  url: httpUrl.optional().describe('The URL of a JWKS, a SPIFFE bundle or a map of certificates.'),
  file: text
    .optional()
    .describe('A file with a JWKS, or with PEM keys or certificates. It is reloaded when it changes.'),
  secret: text
    .optional()
    .describe(
      'The shared secret for HS256, HS384 and HS512, as text of at least 32 bytes. Put a binary secret in `file`, as an `oct` key in a JWKS.',
    ),
  ...clientTlsShape,
  tokenFile: text
    .optional()
    .describe(
      'A file with a bearer token to fetch the keys with. It is read at each fetch, and sent only to the configured origin.',
    ),
  refresh: duration({ min: 1000, max: 24 * HOUR_MS })
    .optional()
    .describe('How often the keys are fetched, from 1s to 24h. The default is 5m.'),
  maxStale: duration({ min: 1000 })
    .optional()
    .describe('How long known keys stay in use while refreshes fail. The default is 24h.'),
});

const jwtSchema = z.strictObject({
  type: z.literal('jwt').describe('Signed JSON Web Tokens.'),
  issuer: orFalse(oneOrMany(text)).describe(
    'The exact `iss` of the tokens, or a list of accepted values. `false` accepts any issuer.',
  ),
  ...tokenShape,
  typ: oneOrMany(text)
    .optional()
    .describe(
      "The `typ` that a token's header must have, such as `at+jwt` (RFC 9068). Letter case and a leading `application/` are ignored.",
    ),
  keys: keys
    .optional()
    .describe(
      "Where the keys come from. The default is OpenID Connect discovery at the first `issuer` that is a URL. RSA keys need 2048 to 8192 bits. Keys in a token's own header are never used.",
    ),
  algorithms: oneOrMany(z.enum([...HMAC_ALGORITHMS, ...PUBLIC_KEY_ALGORITHMS]))
    .optional()
    .describe('The accepted algorithms. The default is all that fit the keys.'),
});

const introspectionSchema = z.strictObject({
  type: z
    .literal('introspection')
    .describe('Tokens that postern verifies by asking their issuer (RFC 7662).'),
  url: httpUrl.describe('The introspection endpoint.'),
  clientId: text.describe("postern's client id at the issuer, sent with HTTP Basic."),
  clientSecret: text.describe("postern's client secret, sent with HTTP Basic."),
  issuer: orFalse(oneOrMany(text)).optional().describe('If set, the response must have this `iss`.'),
  ...tokenShape,
  cache: duration({ max: 24 * HOUR_MS })
    .optional()
    .describe(
      'How long a response is cached, up to 24h. `0s` asks for every request. A refusal is cached for at most 5s. The default is 30s.',
    ),
  timeout: duration({ min: 1, max: 30_000 })
    .optional()
    .describe('How long to wait for the issuer, up to 30s. The default is 2s.'),
  ...clientTlsShape,
});

/** postern sets these itself, or could not finish the login with them. */
const OWN_PARAMETER =
  /^(client_id|redirect_uri|scope|state|nonce|code_challenge.*|response_.*|request(_uri)?)$/;

const oidcSchema = z.strictObject({
  type: z.literal('oidc').describe('Browser login with OpenID Connect.'),
  issuer: httpUrl.describe("The exact `iss`. postern discovers the issuer's endpoints and keys at this URL."),
  clientId: text.describe("The application's client id at the issuer."),
  clientSecret: text.optional().describe("The application's client secret. Set this or `privateKey`."),
  clientAuthentication: z
    .enum(['basic', 'post'])
    .optional()
    .describe('How the secret is sent. The default is `post` if the issuer lists it, and otherwise `basic`.'),
  privateKey: text
    .optional()
    .describe(
      'The key for `private_key_jwt`, in place of a secret: PEM, a JWK, or a file with either. Keep the file under `secrets/`.',
    ),
  privateKeyId: text.optional().describe('The `kid` under which the issuer knows that key.'),
  redirectUrl: httpUrl.describe(
    'Where the issuer sends the browser back, such as `https://HOST/oauth2/callback`. It must be on the host that browsers use, and https except on localhost.',
  ),
  afterLogoutUrl: httpUrl
    .optional()
    .describe(
      'Where the browser goes after a logout. Register it at the issuer, and give it a public route.',
    ),
  sessionKeys: oneOrMany(text).describe(
    'Keys of 32 bytes, in base64. The first key encrypts logins, and all keys decrypt.',
  ),
  scopes: oneOrMany(text)
    .optional()
    .describe('The scopes to request in addition to `openid`. The default is `profile` and `email`.'),
  parameters: z
    .record(
      text.refine((key) => !OWN_PARAMETER.test(key), 'is set by postern'),
      text,
    )
    .optional()
    .describe('More parameters for the authorization request, such as `audience` or `prompt`.'),
  idleTimeout: duration({ min: 5000 })
    .optional()
    .describe('How long an unused login lasts, at least 5s. The default is 1h.'),
  lifetime: duration({ min: 1000 })
    .optional()
    .describe('How long a login lasts, even if it is used. The default is 12h.'),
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
    .describe('Where postern reads the key. The default is the header `x-api-key`.'),
  file: text.optional().describe('The key file. Without it, keys are stored in `records`.'),
});

const thumbprint = z
  .string()
  .regex(/^[\da-f]{2}(:?[\da-f]{2}){31}$/i, 'must be a SHA-256 thumbprint of 64 hexadecimal digits');

const mtlsSchema = z.strictObject({
  type: z.literal('mtls').describe('The client certificate that Envoy verified.'),
  peers: oneOrMany(text).describe(
    'The accepted SPIFFE ids, DNS names or certificate subjects. `*` matches within one segment, and `**` matches several segments.',
  ),
  thumbprints: oneOrMany(thumbprint)
    .optional()
    .describe(
      "SHA-256 thumbprints in hexadecimal. The certificate must have one of them. This needs Envoy's `include_peer_certificate`.",
    ),
});

export const authenticatorSchema = z
  .discriminatedUnion('type', [jwtSchema, introspectionSchema, oidcSchema, apiKeySchema, mtlsSchema])
  .describe('One way to verify a credential and identify the caller.');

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
