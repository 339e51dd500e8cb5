import type { Link } from './link.js';
import type { Operation } from './script.js';

/** Redis does nothing else while a script runs, so one must stay short. */
const MAX_OPERATIONS_PER_CALL = 256;

/** Gets undefined if the call failed. `sentAt` is from before Redis read its clock. */
export type OnReply = (reply: readonly number[] | undefined, sentAt: number) => void;

/** Sends the operations of one turn of the event loop as one script call, with one timer. */
export class Batcher {
  readonly #link: Link;
  readonly #clock: () => number;
  #keys: string[] = [];
  #operations: Operation[] = [];
  #waiting: OnReply[] = [];

  constructor(link: Link, clock: () => number) {
    this.#link = link;
    this.#clock = clock;
  }

  add(keys: readonly string[], operation: Operation, onReply: OnReply): void {
    if (this.#operations.length === 0) setImmediate(() => this.#flush());
    for (const key of keys) this.#keys.push(key);
    this.#operations.push(operation);
    this.#waiting.push(onReply);
    if (this.#operations.length >= MAX_OPERATIONS_PER_CALL) this.#flush();
  }

  async #flush(): Promise<void> {
    const [keys, operations, waiting] = [this.#keys, this.#operations, this.#waiting];
    if (operations.length === 0) return;
    this.#keys = [];
    this.#operations = [];
    this.#waiting = [];
    const sentAt = this.#clock();
    const replies = await this.#link.run(keys, operations);
    for (let index = 0; index < waiting.length; index++) waiting[index]?.(replies[index], sentAt);
  }
}
