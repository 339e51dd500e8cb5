import { randomUUID } from 'node:crypto';
import { UsageError } from '../../common/errors.js';
import { formatInstant } from '../../common/instants.js';
import { noneNamed } from '../../common/suggest.js';
import type { Clock } from '../../core/environment.js';
import type { Actor, Trail } from './event.js';
import type { Records } from './index.js';
import type { Page, PageRequest } from './paging.js';
import type { Revocation } from './revocation-list.js';
import type { RevocationFilter } from './sql/revocation-queries.js';

const MAX_TEXT_BYTES = 1024;
export const MAX_LIFETIME_MS = 36_500 * 86_400_000;

/** Names either a token or a subject. */
export interface RevocationRequest {
  readonly tokenId?: string | undefined;
  readonly subject?: string | undefined;
  /** The default is all of them. */
  readonly authenticator?: string | undefined;
  /** For a token: the longest that it can still be valid. The default is to remember it for ever. */
  readonly expiresInMs?: number | undefined;
  readonly reason?: string | undefined;
}

export interface RevokeParts {
  readonly records: Records;
  readonly trail: Trail;
  readonly clock: Clock;
  /** The names of the configured authenticators. */
  readonly authenticators: readonly string[];
}

function check(request: RevocationRequest, authenticators: readonly string[]): string {
  const { tokenId, subject, authenticator, expiresInMs, reason = '' } = request;
  const value = tokenId ?? subject;
  if (!value || (tokenId !== undefined && subject !== undefined))
    throw new UsageError('a revocation names either a token id or a subject');
  if ([value, reason].some((text) => Buffer.byteLength(text) > MAX_TEXT_BYTES || text.includes('\0')))
    throw new UsageError(`a token id, subject or reason is at most ${MAX_TEXT_BYTES} bytes, without NUL`);
  if (authenticator !== undefined && !authenticators.includes(authenticator)) {
    throw new UsageError(noneNamed('authenticator', authenticator, authenticators));
  }
  if (expiresInMs === undefined) return value;
  if (subject !== undefined) throw new UsageError("only a token's revocation can expire");
  if (!Number.isInteger(expiresInMs) || expiresInMs <= 0 || expiresInMs > MAX_LIFETIME_MS)
    throw new UsageError('a revocation must expire in the future, and within 100 years');
  return value;
}

/** Refuses a token, or a subject's keys and tokens issued until now. Once it resolves, the revocation is durable. */
export async function revoke(
  request: RevocationRequest,
  actor: Actor,
  { records, trail, clock, authenticators }: RevokeParts,
): Promise<Revocation> {
  const value = check(request, authenticators);
  const { tokenId, subject, authenticator, expiresInMs, reason } = request;
  const { revocations } = await records.store.queries();
  const time = clock();
  const kind = tokenId === undefined ? 'subject' : 'token';
  const expires = expiresInMs === undefined ? undefined : time + expiresInMs;
  const event = trail.prepare({
    type: 'configuration_change',
    time,
    actor,
    // A subject stands in the metadata alone, where `log.mask` can hide it.
    details: kind === 'token' ? `revoked the token ${value}` : "revoked a subject's credentials",
    metadata: {
      action: `${kind}.revoke`,
      ...{ tokenId, subject, authenticator, reason },
      expires: expires === undefined ? undefined : formatInstant(expires),
    },
  });
  const id = randomUUID();
  const revocation = { id, time, kind, value, authenticator, expires, reason, actor: event.subject } as const;
  await revocations.add(revocation, event);
  trail.announce(event);
  await records.feed.noteChange();
  return revocation;
}

export async function listRevocations(
  records: Records,
  filter: RevocationFilter = {},
  request: PageRequest = {},
): Promise<Page<Revocation>> {
  return (await records.store.queries()).revocations.list(filter, request);
}
