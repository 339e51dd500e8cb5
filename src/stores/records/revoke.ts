import { randomUUID } from 'node:crypto';
import { UsageError } from '../../common/errors.js';
import { formatInstant } from '../../common/instants.js';
import { looksMasked } from '../../common/masking.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { noneNamed } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';
import type { Clock } from '../../core/environment.js';
import type { Actor, Trail } from './event.js';
import type { Records } from './index.js';
import type { Page, PageRequest } from './paging.js';
import { isSameIssuer, type Revocation } from './revocation-list.js';
import {
  type ConfiguredAuthenticators,
  recordedSubject,
  type Target,
  writtenSubject,
} from './revoked-subject.js';
import type { Queries } from './sql/index.js';
import type { RevocationFilter } from './sql/revocation-queries.js';

const MAX_TEXT_BYTES = 1024;
/** A JWT or one of postern's keys, as it is pasted in place of its id. */
const WHOLE_CREDENTIAL = /(?:^|\s)(?:eyJ[\w-]{8,}\.[\w-]*\.|pst_[a-z\d]+_[\da-f]{48})/;
/** The types of authenticator that a kind of revocation does not reach. */
const UNAFFECTED = { token: ['mtls', 'apiKey'], subject: ['mtls'] };
export const MAX_LIFETIME_MS = 36_500 * 86_400_000;

/** Names one token, subject, event or alert. */
export interface RevocationRequest {
  readonly tokenId?: string | undefined;
  readonly subject?: string | undefined;
  /** These two stand for their subject, masked or not. */
  readonly eventId?: string | undefined;
  readonly alertId?: string | undefined;
  /** The default is all of them. */
  readonly authenticator?: string | undefined;
  /** Only tokens with this `iss`, and no API keys. */
  readonly issuer?: string | undefined;
  /** In every service that shares the database, now or later. */
  readonly allServices?: boolean | undefined;
  /** For a token: the longest that it can still be valid. The default is to remember it for ever. */
  readonly expiresInMs?: number | undefined;
  readonly reason?: string | undefined;
}

export interface RevokeParts {
  readonly records: Records;
  readonly trail: Trail;
  readonly clock: Clock;
  readonly authenticators: ConfiguredAuthenticators;
}

export interface RevocationResult extends Revocation {
  /** The services that have it now. */
  readonly services: string[];
  /** Why it may not stop what it was meant to. */
  readonly warnings: string[];
}

function check(request: RevocationRequest): void {
  const { tokenId, subject, eventId, alertId, issuer, expiresInMs, reason = '' } = request;
  const [value, ...others] = [tokenId, subject, eventId, alertId].filter((each) => each !== undefined);
  if (!value || others.length > 0)
    throw new UsageError('a revocation names either a token id or a subject, or one event or alert');
  if (
    [value, issuer ?? '', reason].some(
      (text) => Buffer.byteLength(text) > MAX_TEXT_BYTES || text.includes('\0'),
    )
  )
    throw new UsageError(
      `a token id, subject, issuer or reason is at most ${MAX_TEXT_BYTES} bytes, without NUL`,
    );
  if (issuer !== undefined && (!issuer || issuer !== issuer.trim()))
    throw new UsageError(
      "the issuer is empty, or has white space around it; give it as the tokens' `iss` does",
    );
  if (request.allServices && request.authenticator !== undefined)
    throw new UsageError(
      'each service names its own authenticators; narrow a revocation for all services by issuer',
    );
  if (WHOLE_CREDENTIAL.test(value))
    throw new UsageError(
      "that is a whole credential; give a token's `jti` claim or its subject, or revoke an API key by its id",
    );
  if (tokenId !== undefined && (looksMasked(tokenId) || tokenId !== tokenId.trim()))
    throw new UsageError(
      'the token id is masked, or has white space around it; give it exactly as the token does',
    );
  if (expiresInMs === undefined) return;
  if (tokenId === undefined) throw new UsageError("only a token's revocation can expire");
  if (!Number.isInteger(expiresInMs) || expiresInMs <= 0 || expiresInMs > MAX_LIFETIME_MS)
    throw new UsageError('a revocation must expire in the future, and within 100 years');
}

function checkAuthenticator(kind: Revocation['kind'], name: string, all: ConfiguredAuthenticators): void {
  const type = all.get(name)?.type;
  if (type === undefined) throw new UsageError(noneNamed('authenticator', name, all.keys()));
  if (!UNAFFECTED[kind].includes(type)) return;
  const remedy = type === 'mtls' ? 'remove the peer from `peers`' : 'revoke the key by its id';
  throw new UsageError(`${quoted(name)} is of type ${type}, which has no ${kind} to revoke; ${remedy}`);
}

function targetOf(
  request: RevocationRequest,
  queries: Queries,
  authenticators: ConfiguredAuthenticators,
): MaybePromise<Target> {
  const { tokenId = '', subject, eventId, alertId } = request;
  if (eventId !== undefined) return recordedSubject('event', eventId, queries, authenticators);
  if (alertId !== undefined) return recordedSubject('alert', alertId, queries, authenticators);
  return subject === undefined
    ? { value: tokenId, warnings: [] }
    : writtenSubject(subject, queries, authenticators, request.allServices);
}

function reachWarnings(
  kind: Revocation['kind'],
  { issuer, allServices }: RevocationRequest,
  authenticators: ConfiguredAuthenticators,
): string[] {
  const all = [...authenticators.values()];
  if (!allServices && all.every(({ type }) => UNAFFECTED[kind].includes(type)))
    return [`no authenticator of this configuration has a ${kind} to revoke`];
  const issuers = all.flatMap((each) => each.issuers ?? []);
  if (issuer === undefined || issuers.length === 0 || issuers.some((each) => isSameIssuer(each, issuer)))
    return [];
  return [`no authenticator of this configuration names the issuer ${quoted(issuer)}, so check its spelling`];
}

/** Refuses a token, or a subject's keys and tokens issued until now. Once it resolves, the revocation is durable. */
export async function revoke(
  request: RevocationRequest,
  actor: Actor,
  { records, trail, clock, authenticators }: RevokeParts,
): Promise<RevocationResult> {
  check(request);
  const {
    tokenId,
    eventId,
    alertId,
    authenticator,
    issuer,
    allServices = false,
    expiresInMs,
    reason,
  } = request;
  const kind = tokenId === undefined ? 'subject' : 'token';
  if (authenticator !== undefined) checkAuthenticator(kind, authenticator, authenticators);
  const queries = await records.store.queries();
  const { value, hashed, warnings } = await targetOf(request, queries, authenticators);
  const time = clock();
  const expires = expiresInMs === undefined ? undefined : time + expiresInMs;
  // A subject stands in the metadata alone, where `log.mask` can hide it.
  const what = kind === 'token' ? `the token ${value}` : "a subject's credentials";
  const event = trail.prepare({
    type: 'configuration_change',
    time,
    actor,
    details: `revoked ${what}${allServices ? ' in all services' : ''}`,
    metadata: {
      action: `${kind}.revoke`,
      subject: kind === 'subject' ? value : undefined,
      ...{ tokenId, eventId, alertId, authenticator, issuer, reason },
      allServices: allServices || undefined,
      expires: expires === undefined ? undefined : formatInstant(expires),
    },
  });
  const revocation: Revocation = {
    ...{ id: randomUUID(), time, kind, value, masked: hashed !== undefined },
    ...{ authenticator, issuer, allServices, expires, reason, actor: event.subject },
  };
  const services = await queries.revocations.add(revocation, event, hashed);
  trail.announce(event);
  await records.feed.noteChange();
  return {
    ...revocation,
    services,
    warnings: [...warnings, ...reachWarnings(kind, request, authenticators)],
  };
}

export async function listRevocations(
  records: Records,
  filter: RevocationFilter = {},
  request: PageRequest = {},
): Promise<Page<Revocation>> {
  return (await records.store.queries()).revocations.list(filter, request);
}
