import { resolve } from 'node:path';
import * as z from 'zod';
import type { Build } from '../../config/build.js';
import { duration, parsedText } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import type { Denial } from '../../core/denial.js';
import { storeErrors } from '../../core/environment.js';
import type { Counters } from '../counters/index.js';
import { Feed } from './feed.js';
import { describeLocation, type Location, parseLocation } from './location.js';
import { Poller } from './poller.js';
import { Relay } from './relay/index.js';
import type { Revocable } from './revocation-list.js';
import { Store } from './store.js';

export { isSameIssuer, type Revocable } from './revocation-list.js';

const DEFAULT_MAX_STALE_MS = 3_600_000;
/** What comes through Redis may be nearly this old. With a shorter `maxStale`, each replica polls for itself. */
const MIN_RELAYED_STALE_MS = 2000;

export const recordsSchema = z
  .strictObject({
    url: parsedText(
      parseLocation,
      'must be sqlite:FILE or a postgres:// URL, with any special characters in its password percent-encoded',
    )
      .optional()
      .describe(
        '`sqlite:FILE` for one pod, relative to the configuration file, or `postgres://…` for several. The default is `sqlite:postern.db`.',
      ),
    maxStale: duration({ min: 1000 })
      .optional()
      .describe(
        'How long postern decides with the keys and revocations that it knows while the database is down, at least 1s. The default is 1h.',
      ),
  })
  .describe('The database for API keys, revocations, audit events and alerts.');

export interface Revocations {
  /** Answers from memory: `revoked`, `unavailable` if the list is not loaded or too stale, or else undefined. */
  check(credential: Revocable): Denial | undefined;
}

/** Durable state, in SQLite or PostgreSQL. */
export interface Records {
  readonly revocations: Revocations;
  /** `store.queries()` gives the queries on keys, revocations, events, summaries and alerts. */
  readonly store: Store;
  readonly feed: Feed;
  /** `unavailable` unless the feed is recent enough to decide by. */
  staleness(): Denial | undefined;
}

function locate(
  setting: Setting,
  written: Location = { kind: 'sqlite', file: 'postern.db' },
): Location | undefined {
  if (written.kind === 'postgres') return written;
  if (written.file === ':memory:')
    return setting.mistake('must name a file, which commands and the sidecar can both open');
  if (process.env.KUBERNETES_SERVICE_HOST) {
    setting.warn(
      'SQLite is per pod: other replicas do not see its keys, revocations or events; use postgres:// to share them',
    );
  }
  return { kind: 'sqlite', file: resolve(setting.resolvePath(written.file)) };
}

function recordsAt(location: Location, maxStaleMs: number, build: Build, counters?: Counters): Records {
  const { name, serving, clock, metrics } = build;
  const errors = storeErrors(metrics, 'records');
  const store = build.keep(['records', location, name], () =>
    Store.at(location, name, { serving, onError: () => errors.add() }),
  );
  const records = recordsIn(store, maxStaleMs, build);
  // Replicas with SQLite do not share a database.
  const scripts =
    location.kind === 'postgres' && maxStaleMs >= MIN_RELAYED_STALE_MS ? counters?.scripts : undefined;
  build.keep(['records poller', records.feed, scripts && counters], () => {
    return new Poller(records.feed, scripts && new Relay(scripts, describeLocation(location), clock), clock);
  });
  return records;
}

/** The records of the service `build.name`, for the console to manage. They are never started, and poll nothing. */
export function recordsBeside({ store }: Records, build: Build): Records {
  const own = build.keep(['records', build.name], () => store.forService(build.name));
  return recordsIn(own, DEFAULT_MAX_STALE_MS, build);
}

function recordsIn(store: Store, maxStaleMs: number, build: Build): Records {
  const { clock, log, metrics } = build;
  const feed = build.keep(['records feed', store], () => new Feed(store, clock, log, metrics));
  return {
    store,
    feed,
    staleness: () => feed.staleness(clock(), maxStaleMs),
    revocations: {
      check(credential) {
        const now = clock();
        return feed.revocations.find(credential, now) ?? feed.staleness(now, maxStaleMs);
      },
    },
  };
}

/** If `counters` are in Redis, the replicas of a service share their polls of the database. */
export function compileRecords(
  setting: Setting,
  build: Build,
  counters?: Counters,
): Promise<Records | undefined> {
  const options = setting.present ? setting.parse(recordsSchema) : undefined;
  const location = options && locate(setting.at('url'), options.url);
  return Promise.resolve(
    location && recordsAt(location, options.maxStale ?? DEFAULT_MAX_STALE_MS, build, counters),
  );
}
