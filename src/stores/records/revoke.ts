import { randomUUID } from 'node:crypto';
import { UsageError } from '../../common/errors.js';
import { formatInstant } from '../../common/instants.js';
import { looksMasked } from '../../common/masking.js';
import { noneNamed } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';
import type { Clock } from '../../core/environment.js';
import type { Actor, Trail } from './event.js';
import type { Records } from './index.js';
import type { Page, PageRequest } from './paging.js';
import type { Revocation } from './revocation-list.js';
import type { Queries } from './sql/index.js';
import type { RevocationFilter } from './sql/revocation-queries.js';

const MAX_TEXT_BYTES = 1024;
/** A JWT or one of postern's keys, as it is pasted in place of its id. */
const WHOLE_CREDENTIAL = /(?:^|\s)(?:eyJ[\w-]{8,}\.[\w-]*\.|pst_[a-z\d]+_[\da-f]{48})/;
/** The types of authenticator that a kind of revocation does not reach. */
const UNAFFECTED = { token: ['mtls', 'apiKey'], subject: ['mtls'] };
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
  /** The configured authenticators, by name. */
  readonly authenticators: ReadonlyMap<string, { readonly type: string }>;
}

export interface RevocationResult extends Revocation {
  /** Why it may not stop what it was meant to. */
  readonly warnings: string[];
}

function check(request: RevocationRequest): string {
  const { tokenId, subject, expiresInMs, reason = '' } = request;
  const value = tokenId ?? subject;
  if (!value || (tokenId !== undefined && subject !== undefined))
    throw new UsageError('a revocation names either a token id or a subject');
  if ([value, reason].some((text) => Buffer.byteLength(text) > MAX_TEXT_BYTES || text.includes('\0')))
    throw new UsageError(`a token id, subject or reason is at most ${MAX_TEXT_BYTES} bytes, without NUL`);
  if (WHOLE_CREDENTIAL.test(value))
    throw new UsageError(
      "that is a whole credential; give a token's `jti` claim or its subject, or revoke an API key by its id",
    );
  if (tokenId !== undefined && (looksMasked(tokenId) || tokenId !== tokenId.trim()))
    throw new UsageError(
      'the token id is masked, or has white space around it; give it exactly as the token does',
    );
  if (expiresInMs === undefined) return value;
  if (subject !== undefined) throw new UsageError("only a token's revocation can expire");
  if (!Number.isInteger(expiresInMs) || expiresInMs <= 0 || expiresInMs > MAX_LIFETIME_MS)
    throw new UsageError('a revocation must expire in the future, and within 100 years');
  return value;
}

function checkAuthenticator(
  kind: Revocation['kind'],
  name: string,
  all: RevokeParts['authenticators'],
): void {
  const type = all.get(name)?.type;
  if (type === undefined) throw new UsageError(noneNamed('authenticator', name, all.keys()));
  if (!UNAFFECTED[kind].includes(type)) return;
  const remedy = type === 'mtls' ? 'remove the peer from `peers`' : 'revoke the key by its id';
  throw new UsageError(`${quoted(name)} is of type ${type}, which has no ${kind} to revoke; ${remedy}`);
}

async function isKnown(subject: string, { events, keys }: Queries, parts: RevokeParts): Promise<boolean> {
  if (await events.hasSubject(subject)) return true;
  for (const [authenticator, { type }] of parts.authenticators) {
    if (type === 'apiKey' && (await keys.list({ authenticator, subject }, { limit: 1 })).items.length > 0)
      return true;
  }
  return false;
}

/** Throws for a subject that is surely a slip. A caller who really has such a name can be revoked once it is on record. */
async function subjectWarnings(subject: string, queries: Queries, parts: RevokeParts): Promise<string[]> {
  const hasPeers = [...parts.authenticators.values()].some(({ type }) => type === 'mtls');
  if (hasPeers && subject.startsWith('spiffe://'))
    return ['a revocation does not stop an mTLS peer; remove it from `peers`'];
  if (await isKnown(subject, queries, parts)) return [];
  if (looksMasked(subject))
    throw new UsageError(`${quoted(subject)} is masked, and is nobody's subject; give the real one`);
  if (subject !== subject.trim()) throw new UsageError(`${quoted(subject)} has white space around it`);
  return ['no audit event or stored key has this subject, so check its spelling: it must match exactly'];
}

/** Refuses a token, or a subject's keys and tokens issued until now. Once it resolves, the revocation is durable. */
export async function revoke(
  request: RevocationRequest,
  actor: Actor,
  parts: RevokeParts,
): Promise<RevocationResult> {
  const { records, trail, clock, authenticators } = parts;
  const value = check(request);
  const { tokenId, subject, authenticator, expiresInMs, reason } = request;
  const kind = tokenId === undefined ? 'subject' : 'token';
  if (authenticator !== undefined) checkAuthenticator(kind, authenticator, authenticators);
  const queries = await records.store.queries();
  const warnings = kind === 'subject' ? await subjectWarnings(value, queries, parts) : [];
  if ([...authenticators.values()].every(({ type }) => UNAFFECTED[kind].includes(type)))
    warnings.push(`no authenticator of this configuration has a ${kind} to revoke`);
  const time = clock();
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
  await queries.revocations.add(revocation, event);
  trail.announce(event);
  await records.feed.noteChange();
  return { ...revocation, warnings };
}

export async function listRevocations(
  records: Records,
  filter: RevocationFilter = {},
  request: PageRequest = {},
): Promise<Page<Revocation>> {
  return (await records.store.queries()).revocations.list(filter, request);
}
