import * as z from 'zod';
import type { Denial } from '../core/denial.js';
import type { Build } from '../settings/build.js';
import type { Setting } from '../settings/setting.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const recordsSchema = z.unknown();

/** What a revocation can name. Times are milliseconds since 1970. */
export interface Revocable {
  readonly authenticator: string;
  readonly subject: string;
  readonly tokenId: string | undefined;
  readonly issuedAt: number | undefined;
}

export interface Revocations {
  /** Answers from memory: `revoked`, `unavailable` if the list is not loaded or too stale, or else undefined. */
  check(credential: Revocable): Denial | undefined;
}

/** Durable state, in SQLite or PostgreSQL. */
export interface Records {
  readonly revocations: Revocations;
}

export function compileRecords(setting: Setting, _build: Build): Promise<Records | undefined> {
  return Promise.resolve(refuseUnbuilt(setting));
}
