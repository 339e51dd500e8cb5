import * as z from 'zod';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Build } from '../../config/build.js';
import { duration, oneOrMany, text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import { cacheMeter } from '../../core/environment.js';
import type { Identity } from '../../core/identity.js';
import { readSigningKey } from './keys.js';

const DEFAULT_LIFETIME_MS = 3_600_000;

export const signingSchema = z
  .strictObject({
    issuer: text.describe('The `iss` of the tokens.'),
    keys: oneOrMany(text).describe(
      'PEM keys: RSA, P-256, P-384, P-521 or Ed25519. The first key signs, and must be private. The public part of each is published, with its RFC 7638 thumbprint as `kid`.',
    ),
    lifetime: duration({ min: 5000, max: 24 * DEFAULT_LIFETIME_MS })
      .optional()
      .describe(
        'How long a token lasts, from 5s to 24h. The default is 1h. A token that names a caller lasts at most 5m.',
      ),
    audiences: oneOrMany(text).describe('The services that tokens may be issued for.'),
  })
  .describe('The tokens that postern issues.');

/** The tokens that postern issues. */
export interface Signing {
  readonly audiences: readonly string[];
  /** The public keys, as the text of a JWKS. */
  readonly jwks: string;
  /** A token that names `caller` to the service `audience`. */
  callerToken(caller: Identity, audience: string, now: number): MaybePromise<string>;
  /** A token that names this service itself. `expires` is in milliseconds since 1970. */
  serviceToken(audience: string, now: number): Promise<{ readonly token: string; readonly expires: number }>;
}

export async function compileSigning(setting: Setting, build: Build): Promise<Signing | undefined> {
  const settings = setting.present ? setting.parse(signingSchema) : undefined;
  if (!settings) return undefined;
  const { issuer, audiences, lifetime: lifetimeMs = DEFAULT_LIFETIME_MS } = settings;
  const keys = settings.keys.map((pem, index) => readSigningKey(setting.at('keys').at(index), pem));
  const [first] = keys;
  if (!first) return undefined;
  const { privateKey, jwk } = first;
  if (!privateKey)
    return setting.at('keys').at(0).mistake('must be a private key, since the first key signs');

  const { TokenIssuer } = await import('./issuer.js');
  const meter = cacheMeter(build.metrics, 'service_tokens');
  const service = build.name;
  const tokens = build.keep(
    ['signing', service, issuer, lifetimeMs, jwk.kid],
    () => new TokenIssuer({ service, issuer, lifetimeMs, privateKey, jwk, meter }),
  );
  const published = new Map(keys.flatMap((key) => (key ? [[key.jwk.kid, key.jwk]] : [])));
  return {
    audiences,
    jwks: JSON.stringify({ keys: [...published.values()] }),
    callerToken: tokens.callerToken.bind(tokens),
    serviceToken: tokens.serviceToken.bind(tokens),
  };
}
