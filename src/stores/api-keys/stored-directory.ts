import { messageOf } from '../../common/errors.js';
import { endsWithin, type MaybePromise } from '../../common/maybe-promise.js';
import type { Build } from '../../config/build.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import { cacheMeter, traced } from '../../core/environment.js';
import type { Identity } from '../../core/identity.js';
import type { Records } from '../records/index.js';
import { hashOf } from './api-key.js';
import type { KeyDirectory } from './directory.js';
import { type CachedKey, KeyCache } from './key-cache.js';
import { LastUses } from './last-uses.js';
import { refusalOf } from './refusals.js';

const LOOKUP_TIMEOUT_MS = 500;
/** An unknown key may be one that was just made, so it causes an extra poll, but no more often than this. */
const EXTRA_POLL_EVERY_MS = 1000;

const NOT_LOOKED_UP: Denial = {
  code: 'invalid_api_key',
  reason: 'the API key was not looked up, because its address has failed too often',
};

function unavailable(cause: string): Denial {
  return { code: 'unavailable', reason: `the API key could not be looked up: ${cause}` };
}

async function inTime(answer: Promise<Identity | Denial>): Promise<Identity | Denial> {
  if (!(await endsWithin(answer, LOOKUP_TIMEOUT_MS)))
    return unavailable(`no answer in ${LOOKUP_TIMEOUT_MS} ms`);
  return answer;
}

/** Revoking a subject marks its stored keys themselves, so the list of revocations is not needed here. */
export function storedDirectory(authenticator: string, records: Records, build: Build): KeyDirectory {
  const { name, serving, clock, log, metrics } = build;
  const { store, feed } = records;
  const cache = build.keep(['key cache', store, feed], () => new KeyCache(store, feed));
  const uses = serving ? build.keep(['key uses', store], () => new LastUses(store, log)) : undefined;
  const { hits, misses } = cacheMeter(metrics, 'keys');
  const unknown: Denial = { code: 'invalid_api_key', reason: `the API key is not among those of ${name}` };
  let extraPollAt = Number.NEGATIVE_INFINITY;

  function verifyFound(found: CachedKey | undefined, { now, rehearsal }: Context): Identity | Denial {
    if (!found) return unknown;
    const { key, identity } = found;
    if (key.authenticator !== authenticator) {
      return { ...unknown, reason: `API key ${key.id} was made for the authenticator ${key.authenticator}` };
    }
    const refusal = refusalOf(key, now);
    if (!refusal && !rehearsal) uses?.note(key.id, now);
    return refusal ?? identity;
  }

  async function lookUp(hash: string, context: Context): Promise<Identity | Denial> {
    if (!cache.mayFind(hash)) await feed.sync();
    if (feed.failure) return unavailable(feed.failure);
    if (!cache.mayFind(hash)) return unknown;
    return traced(context.span, 'look up API key', {}, () => cache.lookUp(hash)).then(
      (found) => verifyFound(found, context),
      (error: unknown) => unavailable(messageOf(error)),
    );
  }

  function verifyUncached(hash: string, context: Context): MaybePromise<Identity | Denial> {
    if (!context.mayLookUp) return cache.mayFind(hash) ? NOT_LOOKED_UP : unknown;
    // Even an unknown key: it may have been made since this replica was cut off.
    if (feed.failure) return unavailable(feed.failure);
    if (!cache.mayFind(hash)) {
      const now = clock();
      if (Math.abs(now - extraPollAt) < EXTRA_POLL_EVERY_MS) return unknown;
      extraPollAt = now;
    }
    return serving ? inTime(lookUp(hash, context)) : lookUp(hash, context);
  }

  return {
    verify(presented, context) {
      const stale = records.staleness();
      if (stale) return stale;
      const hash = hashOf(presented);
      const cached = cache.get(hash);
      (cached ? hits : misses).add();
      return cached ? verifyFound(cached, context) : verifyUncached(hash, context);
    },
  };
}
