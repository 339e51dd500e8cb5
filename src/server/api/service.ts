import type { Compiled } from '../../compile/compile.js';
import type { AnomalyOperations } from '../../observers/anomalies/operations.js';
import type { Audit } from '../../observers/audit/index.js';
import type { KeyManager } from '../../stores/api-keys/manager.js';
import { keyManagers } from '../../stores/api-keys/managers.js';
import type { Counters } from '../../stores/counters/index.js';
import type { Records } from '../../stores/records/index.js';
import type { Queries } from '../../stores/records/sql/index.js';
import { describeRoutes, type RouteDescription, type ServiceSummary, summaryOf } from '../description.js';
import { configured } from './problems.js';

/** A service that operations act on: this process's own, or another in the database. */
export interface ManagedService {
  readonly name: string;
  /** Undefined if none of its replicas has stored a description. */
  readonly summary: ServiceSummary | undefined;
  readonly records: Records | undefined;
  readonly audit: Audit;
  readonly anomalies: AnomalyOperations;
  /** Why its blocks are out of reach, if they are. */
  readonly whyNoBlocks: string | undefined;
  /** Undefined for another service, unless the console has Redis. */
  readonly counters: Counters | undefined;
  /** Without a summary, only those that have stored keys. */
  authenticators(): Promise<ServiceSummary['authenticators']>;
  /** By authenticator. */
  keyManagers(): Promise<ReadonlyMap<string, KeyManager>>;
  routes(): Promise<readonly RouteDescription[]>;
}

export function queriesOf({ records }: ManagedService): Promise<Queries> {
  return configured(records, 'records').store.queries();
}

/** Kept, since each key manager remembers its parsed file. */
const ownServices = new WeakMap<Compiled, ManagedService>();

function serviceOf(configuration: Compiled): ManagedService {
  const { name, records, audit, anomalies, counters, keySources, clock } = configuration;
  const summary = summaryOf(configuration);
  const managers = keyManagers(keySources, { records, trail: audit, clock });
  return {
    ...{ name, summary, records, audit, anomalies, counters },
    whyNoBlocks: anomalies.enabled
      ? undefined
      : "this needs the `anomalies` section in postern's configuration",
    authenticators: async () => summary.authenticators,
    keyManagers: async () => managers,
    routes: () => describeRoutes(configuration),
  };
}

export function ownService(configuration: Compiled): ManagedService {
  const service = ownServices.get(configuration) ?? serviceOf(configuration);
  ownServices.set(configuration, service);
  return service;
}
