import { StoreError } from './errors.js';
import type { Location } from './location.js';
import type { DatabaseOptions } from './sql/database.js';
import type { Queries } from './sql/index.js';

/** The longest pause between attempts while the database fails. */
export const LONGEST_RETRY_MS = 5000;

/** Opens the database when it is first needed, and keeps trying for as long as that fails. */
export class Store {
  readonly #load: () => Promise<Queries>;
  #loaded: Promise<Queries> | undefined;
  #prepared: Promise<Queries> | undefined;
  #closed = false;

  private constructor(load: () => Promise<Queries>) {
    this.#load = load;
  }

  static at(location: Location, service: string, options: Omit<DatabaseOptions, 'label'>): Store {
    return new Store(async () => (await import('./sql/index.js')).queriesFor(location, service, options));
  }

  /** Another service's records, over this store's connections. */
  forService(service: string): Store {
    return new Store(async () => (await this.#open()).forService(service));
  }

  queries(): Promise<Queries> {
    if (this.#closed) return Promise.reject(new StoreError('the records store is closed'));
    this.#prepared ??= this.#prepare().catch((error: unknown) => {
      this.recheck();
      throw error;
    });
    return this.#prepared;
  }

  /** Has the schema checked again before the next query: the database that comes back may be another one. */
  recheck(): void {
    this.#prepared = undefined;
  }

  async close(): Promise<void> {
    this.#closed = true;
    const queries = await this.#loaded?.catch(() => undefined);
    await queries?.database.close();
  }

  #open(): Promise<Queries> {
    this.#loaded ??= this.#load();
    return this.#loaded;
  }

  async #prepare(): Promise<Queries> {
    const queries = await this.#open();
    await queries.database.prepare();
    return queries;
  }
}
