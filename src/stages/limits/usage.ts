// Reads and resets one count of a limit, for `postern usage` and the HTTP API.
import { addressBucket, normalizeAddress } from '../../common/addresses.js';
import { messageOf, UsageError } from '../../common/errors.js';
import { HIDDEN, looksMasked } from '../../common/masking.js';
import { SECRET_VALUE } from '../../common/secret-shapes.js';
import { noneNamed } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';
import type { Clock } from '../../core/environment.js';
import type { Charge, Count, Counters } from '../../stores/counters/index.js';
import { NotFoundError, StoreError } from '../../stores/records/errors.js';
import type { Actor, Trail } from '../../stores/records/event.js';
import { COUNT_KEY } from './counted-by.js';
import { resetTime } from './headers.js';
import { type LimitTerms, meterOf } from './terms.js';

export const COUNT_KINDS = ['caller', 'address', 'peer', 'expression', 'global'] as const;

export interface UsageRequest {
  readonly limit: string;
  /** A subject, an address, a peer or an expression's value. A `global` limit takes none. */
  readonly who?: string | undefined;
  /** Says that `who` is a subject of this authenticator. */
  readonly authenticator?: string | undefined;
}

export interface UsageParts {
  readonly limits: readonly LimitTerms[];
  readonly authenticators: readonly string[];
  readonly counters: Counters;
  readonly trail: Trail;
  readonly clock: Clock;
}

export interface Usage extends UsageRequest {
  /** What `who` was taken for. */
  readonly kind: (typeof COUNT_KINDS)[number];
  readonly used: number;
  /** Of the tier that the last counted request was in. */
  readonly quota: number;
  readonly remaining: number;
  /** When `remaining` next grows, if that is known. */
  readonly resets: number | undefined;
  readonly warnings: string[];
}

interface Candidate extends Pick<Usage, 'kind' | 'authenticator'> {
  readonly key: string;
}

function listIn(text: string): string[] | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return Array.isArray(value) ? value.map(String) : undefined;
  } catch {
    return undefined;
  }
}

/** The counts that `who` can mean, the likeliest first: a limit falls back to the caller, and then to the address. */
function candidatesFor({ name, by }: LimitTerms, request: UsageRequest, all: readonly string[]): Candidate[] {
  const { who, authenticator } = request;
  const countsCallers = by === 'caller' || by === 'expression';
  if (authenticator !== undefined && !countsCallers)
    throw new UsageError(`the limit "${name}" counts by ${by}, so it takes no authenticator`);
  if (authenticator !== undefined && !all.includes(authenticator))
    throw new UsageError(noneNamed('authenticator', authenticator, all));
  if (by === 'global' && who !== undefined)
    throw new UsageError(`the limit "${name}" has one count for all callers; leave out the name`);
  if (by === 'global') return [{ kind: 'global', key: COUNT_KEY.global }];
  if (!who) throw new UsageError(`say whose count is meant; the limit "${name}" counts by ${by}`);

  const asCaller = (each: string): Candidate => ({
    kind: 'caller',
    authenticator: each,
    key: COUNT_KEY.caller(each, who),
  });
  if (authenticator !== undefined) return [asCaller(authenticator)];
  const candidates: Candidate[] = [];
  if (by === 'peer') candidates.push({ kind: 'peer', key: COUNT_KEY.peer(who) });
  for (const value of by === 'expression' ? [who, listIn(who)] : [])
    if (value) candidates.push({ kind: 'expression', key: COUNT_KEY.expression(value) });
  if (countsCallers) candidates.push(...all.map(asCaller));
  const address = normalizeAddress(who.replace(/\/64$/, ''));
  if (address) candidates.push({ kind: 'address', key: COUNT_KEY.address(addressBucket(address)) });
  return candidates;
}

function unreachable(error: unknown): never {
  throw new StoreError(`the count cannot be reached: ${messageOf(error)}`);
}

async function findCount(
  request: UsageRequest,
  parts: UsageParts,
): Promise<{ usage: Usage; charge: Charge }> {
  const { limits, authenticators, counters, clock } = parts;
  const terms = limits.find(({ name }) => name === request.limit);
  if (!terms)
    throw new NotFoundError(
      noneNamed(
        'limit',
        request.limit,
        limits.map(({ name }) => name),
      ),
    );
  const meter = meterOf(terms);
  await counters.scripts?.start();
  const read = async (candidate: Candidate): Promise<Candidate & Count & { charge: Charge }> => {
    // At a quota of 0, a bucket refills at the rate that was stored with it.
    const charge = { meter, key: candidate.key, quota: 0, capacity: terms.burst ?? terms.requests };
    return { ...candidate, charge, ...(await counters.read(charge).catch(unreachable)) };
  };
  const counts = await Promise.all(candidatesFor(terms, request, authenticators).map(read));
  const inUse = counts.filter(({ used }) => used > 0);
  const count = inUse[0] ?? counts[0];
  if (!count) throw new UsageError(`the limit "${terms.name}" counts by address; give an IP address`);
  if (count.kind === 'caller' && inUse[1]?.kind === 'caller') {
    const names = inUse.flatMap(({ authenticator }) => authenticator ?? []).join(', ');
    throw new UsageError(
      `this subject has a count under several authenticators; say which is meant: ${names}`,
    );
  }
  const { kind, used, charge, capacity: quota = charge.capacity, resetMs } = count;
  if (used === 0 && looksMasked(request.who ?? ''))
    throw new UsageError(`${quoted(request.who ?? '')} is masked; give the real value`);
  const warnings = [
    used === 0 && kind !== 'global' && 'nothing is counted under this name now; it must match exactly',
    terms.hasTiers &&
      count.capacity === undefined &&
      "the caller's tier is not known, so this is the limit's own quota",
    inUse[1] &&
      `this name has another count, as ${inUse[1].kind === 'caller' ? `a subject of ${inUse[1].authenticator}` : `an ${inUse[1].kind}`}`,
  ].filter((warning) => typeof warning === 'string');
  const usage = {
    ...request,
    ...{ kind, used, quota, warnings },
    authenticator: used > 0 ? count.authenticator : request.authenticator,
    remaining: Math.max(0, quota - used),
    resets: resetMs > 0 ? resetTime(meter, clock() + resetMs) : undefined,
  };
  return { usage, charge };
}

export async function readUsage(request: UsageRequest, parts: UsageParts): Promise<Usage> {
  return (await findCount(request, parts)).usage;
}

/** Under the name by which `log.mask` hides it. An expression may count by a credential. */
function whoseCount(kind: Usage['kind'], who: string | undefined): Record<string, string | undefined> {
  if (kind === 'address') return { ip: who };
  return kind === 'peer' ? { peer: who } : { subject: who && SECRET_VALUE.test(who) ? HIDDEN : who };
}

/** Sets the count to zero. `cleared` is what it was. */
export async function resetUsage(
  request: UsageRequest,
  actor: Actor,
  parts: UsageParts,
): Promise<Usage & { readonly cleared: number }> {
  const { usage, charge } = await findCount(request, parts);
  const { limit, who, kind, authenticator, used: cleared, quota } = usage;
  if (cleared === 0)
    throw new NotFoundError(
      'nothing is counted under this name, so nothing was reset; it must match exactly',
    );
  await parts.counters.reset(charge).catch(unreachable);
  parts.trail.record({
    type: 'configuration_change',
    actor,
    details: `reset a count of the limit "${limit}"`,
    metadata: { action: 'usage.reset', limit, authenticator, cleared, ...whoseCount(kind, who) },
  });
  return { ...usage, cleared, used: 0, remaining: quota, resets: charge.meter.calendar && usage.resets };
}
