import { messageOf } from '../../common/errors.js';
import { endsWithin } from '../../common/maybe-promise.js';
import { Repeater } from '../../common/repeater.js';
import type { Service } from '../../config/build.js';
import type { Log } from '../../core/environment.js';
import type { Store } from '../records/store.js';

const WRITE_EVERY_MS = 10_000;
const USES_PER_QUERY = 1000;
/** Beyond this many keys, further uses are not recorded. */
const MAX_UNWRITTEN_USES = 50_000;
const CLOSE_TIMEOUT_MS = 1000;

/** When each stored key was last accepted, written in batches. */
export class LastUses implements Service {
  readonly #unwritten = new Map<string, number>();
  readonly #store: Store;
  readonly #log: Log;
  readonly #repeater = new Repeater(
    () => this.#write(),
    () => WRITE_EVERY_MS,
  );

  constructor(store: Store, log: Log) {
    this.#store = store;
    this.#log = log;
  }

  note(id: string, time: number): void {
    if (this.#unwritten.size < MAX_UNWRITTEN_USES) this.#unwritten.set(id, time);
  }

  start(): Promise<void> {
    this.#repeater.start();
    return Promise.resolve();
  }

  async close(): Promise<void> {
    this.#repeater.stop();
    await endsWithin(this.#write(), CLOSE_TIMEOUT_MS);
  }

  async #write(): Promise<void> {
    const uses = [...this.#unwritten];
    try {
      for (let first = 0; first < uses.length; first += USES_PER_QUERY) {
        const batch = uses.slice(first, first + USES_PER_QUERY);
        await (await this.#store.queries()).keys.noteUses(batch);
        for (const [id, time] of batch) if (this.#unwritten.get(id) === time) this.#unwritten.delete(id);
      }
    } catch (error) {
      this.#log.debug({ error: messageOf(error) }, 'the last use of API keys will be written later');
    }
  }
}
