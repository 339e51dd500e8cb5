import * as z from 'zod';
import type { CredentialLocation } from '../core/identity.js';
import type { Authentication } from '../core/snapshot.js';
import type { Counters } from '../counters/index.js';
import type { Records } from '../records/index.js';
import type { Build } from '../settings/build.js';
import type { Setting } from '../settings/setting.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const authenticatorSchema = z.unknown();
export const authenticateSchema = z.unknown();

export interface Authenticators {
  /** Every place where some authenticator looks for a credential. */
  readonly locations: readonly CredentialLocation[];
  /** Compiles an `authenticate` setting: one name or a list. */
  forRoute(authenticate: Setting): Authentication | undefined;
}

export function compileAuthenticators(
  section: Setting,
  _parts: { readonly build: Build; readonly counters: Counters; readonly records: Records | undefined },
): Promise<Authenticators> {
  refuseUnbuilt(section);
  return Promise.resolve({ locations: [], forRoute: refuseUnbuilt });
}
