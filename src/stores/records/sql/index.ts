// The only way into this folder, and loaded on first use: kysely and a driver take time and memory.
import { describeLocation, type Location } from '../location.js';
import { AlertQueries } from './alert-queries.js';
import { Database, type DatabaseOptions } from './database.js';
import { EventQueries } from './event-queries.js';
import { KeyQueries } from './key-queries.js';
import { RankingQueries } from './ranking-queries.js';
import { RevocationQueries } from './revocation-queries.js';
import { ServiceQueries } from './service-queries.js';
import { SummaryQueries } from './summary-queries.js';

/** One service's records. A query rejects with a StoreError if the database fails it. */
export interface Queries {
  readonly database: Database;
  readonly keys: KeyQueries;
  readonly revocations: RevocationQueries;
  readonly events: EventQueries;
  readonly summaries: SummaryQueries;
  readonly rankings: RankingQueries;
  readonly alerts: AlertQueries;
  readonly services: ServiceQueries;
  /** Another service's records, over the same connections. */
  forService(service: string): Queries;
}

function queriesOn(database: Database): Queries {
  return {
    database,
    keys: new KeyQueries(database),
    revocations: new RevocationQueries(database),
    events: new EventQueries(database),
    summaries: new SummaryQueries(database),
    rankings: new RankingQueries(database),
    alerts: new AlertQueries(database),
    services: new ServiceQueries(database),
    forService: (service) => queriesOn(database.forService(service)),
  };
}

/** Connects to nothing yet. */
export async function queriesFor(
  location: Location,
  service: string,
  options: Omit<DatabaseOptions, 'label'>,
): Promise<Queries> {
  const engine =
    location.kind === 'sqlite'
      ? (await import('./sqlite.js')).sqliteEngine(location.file)
      : (await import('./postgres.js')).postgresEngine(location.url);
  return queriesOn(new Database(engine, service, { ...options, label: describeLocation(location) }));
}
