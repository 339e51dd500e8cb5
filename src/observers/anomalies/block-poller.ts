import { Repeater } from '../../common/repeater.js';
import type { Service } from '../../config/build.js';
import type { Books } from './store.js';

const FOLLOW_INTERVAL_MS = 500;

/** Keeps this replica's copy of the blocks up to date. */
export class BlockFollower implements Service {
  readonly #books: Books;
  readonly #connect: () => Promise<void> | undefined;
  readonly #repeater = new Repeater(
    () => this.#books.refresh(),
    () => FOLLOW_INTERVAL_MS,
  );

  /** `connect` resolves when the first attempt to reach the store has ended. */
  constructor(books: Books, connect: () => Promise<void> | undefined) {
    this.#books = books;
    this.#connect = connect;
  }

  async start(): Promise<void> {
    await this.#connect();
    await this.#books.refresh();
    this.#repeater.start();
  }

  async close(): Promise<void> {
    this.#repeater.stop();
  }
}
