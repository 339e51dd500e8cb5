import * as z from 'zod';
import type { MaybePromise } from '../common/maybe-promise.js';
import type { Identity } from '../core/identity.js';
import type { Build } from '../settings/build.js';
import type { Setting } from '../settings/setting.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const signingSchema = z.unknown();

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

export function compileSigning(setting: Setting, _build: Build): Promise<Signing | undefined> {
  return Promise.resolve(refuseUnbuilt(setting));
}
