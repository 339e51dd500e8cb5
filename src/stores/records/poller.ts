import { Backoff } from '../../common/backoff.js';
import { Repeater } from '../../common/repeater.js';
import type { Service } from '../../config/build.js';
import type { Clock } from '../../core/environment.js';
import type { Feed } from './feed.js';
import type { Relay } from './relay/index.js';
import { LONGEST_RETRY_MS } from './store.js';

const POLL_MS = 500;
/** A follower wakes this long after the leader's next poll is due, and as often again while the report is late. */
const FOLLOW_MS = 100;
/** Past this, a follower reads the database by itself. It leaves time to keep the promise of 2 s. */
const MAX_LAG_MS = 1300;

/** Keeps a feed up to date: from the database, or through Redis from the one replica that reads the database. */
export class Poller implements Service {
  readonly #feed: Feed;
  readonly #relay: Relay | undefined;
  readonly #clock: Clock;
  readonly #backoff = new Backoff(POLL_MS, LONGEST_RETRY_MS);
  readonly #repeater = new Repeater(
    () => this.poll(),
    () => this.#pauseMs(),
  );

  constructor(feed: Feed, relay: Relay | undefined, clock: Clock) {
    this.#feed = feed;
    this.#relay = relay;
    this.#clock = clock;
  }

  async start(): Promise<void> {
    this.#feed.relay = this.#relay;
    this.#repeater.start();
  }

  async close(): Promise<void> {
    this.#repeater.stop();
    await this.#relay?.resign();
  }

  async poll(): Promise<void> {
    const feed = this.#feed;
    const relay = this.#relay;
    if (!relay || feed.secret === undefined) return feed.syncUnlessBusy();
    relay.useSecret(feed.secret);
    if (relay.role !== 'leader') {
      const update = await relay.read();
      if (update) feed.adopt(update);
    }
    if (relay.role !== 'leader' && !feed.failure && this.#lagMs() < MAX_LAG_MS) return;
    await feed.syncUnlessBusy();
    if (relay.role !== 'leader') return;
    const update = feed.latestUpdate();
    await (update ? relay.publish(update) : relay.resign());
  }

  /** A clock that was set back makes it large too. */
  #lagMs(): number {
    return Math.abs(this.#clock() - (this.#feed.syncedAt ?? 0));
  }

  #pauseMs(): number {
    if (this.#feed.failure) return this.#backoff.next();
    this.#backoff.reset();
    if (!this.#relay || this.#relay.role === 'leader') return POLL_MS;
    return FOLLOW_MS + Math.max(0, POLL_MS - this.#lagMs());
  }
}
