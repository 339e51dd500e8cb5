import type { Compiled } from '../../compile/compile.js';
import { Services } from '../../compile/services.js';
import type { ListedService } from '../../stores/records/sql/service-queries.js';
import { configured } from './problems.js';
import { type ManagedService, ownService } from './service.js';
import { storedService } from './stored-service.js';

/** The services that one listener manages. */
export interface Directory {
  /** Whether it is `postern console`. A sidecar manages only its own service. */
  readonly isConsole: boolean;
  /** Those of `names` that exist, in the order of their names. */
  find(configuration: Compiled, names: readonly string[] | 'all'): Promise<ManagedService[]>;
  close(): Promise<void>;
}

export const OWN_SERVICE_ONLY: Directory = {
  isConsole: false,
  find: async (configuration, names) =>
    names === 'all' || names.includes(configuration.name) ? [ownService(configuration)] : [],
  close: () => Promise.resolve(),
};

/** Every service in the database. They share the console's own database connections. */
export class DatabaseDirectory implements Directory {
  readonly isConsole = true;
  readonly #known = new Map<string, { own: Compiled; row: ListedService; service: ManagedService }>();
  /** What was opened for the other services. It lasts until a reload changes the console's database or Redis. */
  #opened: { readonly stores: readonly unknown[]; readonly services: Services } | undefined;

  async find(own: Compiled, names: readonly string[] | 'all'): Promise<ManagedService[]> {
    const { services } = await configured(own.records, 'records').store.queries();
    const rows = await services.list(names === 'all' ? undefined : names);
    return rows.map((row) => (row.service === own.name ? ownService(own) : this.#stored(row, own)));
  }

  async close(): Promise<void> {
    const opened = this.#opened;
    this.#opened = undefined;
    this.#known.clear();
    await opened?.services.close();
  }

  #stored(row: ListedService, own: Compiled): ManagedService {
    const { service: name, summary, hashKey } = row;
    const stores = [own.records?.store, own.counters];
    if (this.#opened?.stores.some((store, index) => store !== stores[index])) void this.close();
    this.#opened ??= { stores, services: new Services(own.log) };
    const known = this.#known.get(name);
    if (known?.own === own && known.row.summary === summary && known.row.hashKey === hashKey)
      return known.service;
    // A service that was deleted and made again hashes its subjects with another key.
    known?.service.records?.store.recheck();
    const { services } = this.#opened;
    const service = storedService(name, summary, own, services.keep.bind(services));
    this.#known.set(name, { own, row, service });
    return service;
  }
}
