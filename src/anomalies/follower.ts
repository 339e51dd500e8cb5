import type { Service } from '../settings/build.js';
import type { Books } from './books.js';

const FOLLOW_INTERVAL_MS = 500;

/** Keeps this replica's copy of the blocks up to date. */
export class BlockFollower implements Service {
  readonly #books: Books;
  readonly #connect: () => Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  /** `connect` resolves when the first attempt to reach the store has ended. */
  constructor(books: Books, connect: () => Promise<void> | undefined) {
    this.#books = books;
    this.#connect = connect;
  }

  async start(): Promise<void> {
    await this.#connect();
    await this.#follow();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  async #follow(): Promise<void> {
    await this.#books.refresh();
    if (!this.#closed) this.#timer = setTimeout(() => this.#follow(), FOLLOW_INTERVAL_MS).unref();
  }
}
