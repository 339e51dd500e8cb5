// Which subject a revocation is about, and whether that looks like a typing error.
import { UsageError } from '../../common/errors.js';
import { looksMasked } from '../../common/masking.js';
import { quoted } from '../../common/values.js';
import type { HashedSubject } from './keyed-hash.js';
import type { Queries } from './sql/index.js';

/** By name. `issuers` is undefined where they are not known. */
export type ConfiguredAuthenticators = ReadonlyMap<
  string,
  { readonly type: string; readonly issuers?: readonly string[] | undefined }
>;

export interface Target {
  /** The token's id or the subject; masked if `hashed` is set. */
  readonly value: string;
  readonly hashed?: HashedSubject | undefined;
  readonly warnings: readonly string[];
}

interface RecordedCaller {
  readonly subject?: string | undefined;
  readonly subjectHash?: unknown;
  readonly authenticator?: unknown;
}

async function isKnown(
  subject: string,
  { events, keys }: Queries,
  authenticators: ConfiguredAuthenticators,
): Promise<boolean> {
  if (await events.hasSubject(subject)) return true;
  for (const [authenticator, { type }] of authenticators) {
    if (type === 'apiKey' && (await keys.list({ authenticator, subject }, { limit: 1 })).items.length > 0)
      return true;
  }
  return false;
}

/** Throws for a subject that is surely wrong. A caller who really has such a name can be revoked once it is on record. */
export async function writtenSubject(
  value: string,
  queries: Queries,
  authenticators: ConfiguredAuthenticators,
  allServices = false,
): Promise<Target> {
  const hasPeers = [...authenticators.values()].some(({ type }) => type === 'mtls');
  if (hasPeers && value.startsWith('spiffe://'))
    return { value, warnings: ['a revocation does not stop an mTLS peer; remove it from `peers`'] };
  const known = allServices ? queries.services.anyHasSubject(value) : isKnown(value, queries, authenticators);
  if (await known) return { value, warnings: [] };
  if (looksMasked(value)) {
    throw new UsageError(
      `${quoted(value)} is masked, and is nobody's subject; give the real one, or revoke by the id of one of its events (--event)`,
    );
  }
  if (value !== value.trim()) throw new UsageError(`${quoted(value)} has white space around it`);
  return {
    value,
    warnings: [
      `no audit event or stored key of ${allServices ? 'any' : 'this'} service has this subject, so check its spelling: it must match exactly`,
    ],
  };
}

async function callerOfAlert(id: string, { alerts }: Queries): Promise<RecordedCaller> {
  const { caller, metadata } = await alerts.get(id);
  return metadata.callerType === 'identity' ? { ...metadata, subject: caller } : {};
}

/** The subject of an event or alert. It stays hidden if it was masked there. */
export async function recordedSubject(
  source: 'event' | 'alert',
  id: string,
  queries: Queries,
  authenticators: ConfiguredAuthenticators,
): Promise<Target> {
  const { database, events } = queries;
  const { subject, subjectHash, authenticator } = await (source === 'event'
    ? events.get(id)
    : callerOfAlert(id, queries));
  if (subject === undefined || typeof subjectHash !== 'string')
    throw new UsageError(`the ${source} has no subject: its caller sent no valid credential`);
  if (authenticators.get(String(authenticator))?.type === 'mtls')
    throw new UsageError(
      `the ${source}'s caller is an mTLS peer, which no revocation stops; remove it from \`peers\``,
    );
  const isShownWhole = database.keyedHash(subject) === subjectHash;
  return {
    value: subject,
    hashed: isShownWhole ? undefined : { key: database.hashKey, hash: subjectHash },
    warnings: authenticator
      ? []
      : [`the ${source}'s subject did not come from a credential, so none may match`],
  };
}
