import { Repeater } from '../../common/repeater.js';
import type { Service } from '../../config/build.js';
import type { AnomalyStore } from './store.js';

const POLL_INTERVAL_MS = 500;

/** Keeps this replica's copy of the blocks up to date. */
export class BlockPoller implements Service {
  readonly #store: AnomalyStore;
  readonly #connect: () => Promise<void> | undefined;
  readonly #repeater = new Repeater(
    () => this.#store.refresh(),
    () => POLL_INTERVAL_MS,
  );

  /** `connect` resolves when the first attempt to reach the store has ended. */
  constructor(store: AnomalyStore, connect: () => Promise<void> | undefined) {
    this.#store = store;
    this.#connect = connect;
  }

  async start(): Promise<void> {
    await this.#connect();
    await this.#store.refresh();
    this.#repeater.start();
  }

  async close(): Promise<void> {
    this.#repeater.stop();
  }
}
