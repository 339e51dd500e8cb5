import { StoreError } from './errors.js';
import type { Location } from './location.js';
import type { Queries } from './sql/index.js';

/** Opens the database when it is first needed, and keeps trying for as long as that fails. */
export class Store {
  readonly #load: () => Promise<Queries>;
  #loaded: Promise<Queries> | undefined;
  #prepared: Promise<Queries> | undefined;
  #closed = false;

  constructor(location: Location, service: string, onError: () => void) {
    this.#load = async () => (await import('./sql/index.js')).queriesFor(location, service, onError);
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

  async #prepare(): Promise<Queries> {
    this.#loaded ??= this.#load();
    const queries = await this.#loaded;
    await queries.database.prepare();
    return queries;
  }
}
