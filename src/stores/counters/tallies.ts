import { randomInt } from 'node:crypto';
import { COUNTING, keepPairs, type Tally } from './algorithms.js';
import type { Charge } from './counters.js';
import { ExpiringMap } from './expiring-map.js';

/** Over all meters. A tally that can grow long counts as several. */
const MAX_TALLIES = 40_000;
/** For each meter: what the keys that find no room share. */
export const OVERFLOW_TALLIES = 8192;
const NUMBERS_PER_WEIGHT = 26;

/**
 * The counts in memory. None is dropped before it expires, or a flood could reset it. When they fill the room,
 * new keys share overflow tallies: such a key may be refused early, but is never given more than its quota.
 */
export class Tallies {
  readonly #own: ExpiringMap<Tally & { readonly weight: number }>;
  readonly #overflow = new ExpiringMap<Tally>(Infinity);
  readonly #seed = randomInt(2 ** 31);
  readonly #onOverflow: () => void;

  constructor(onOverflow: () => void, capacity = MAX_TALLIES) {
    this.#own = new ExpiringMap(capacity);
    this.#onOverflow = onOverflow;
  }

  get size(): number {
    return this.#own.size + this.#overflow.size;
  }

  /** Undefined if the key has none of its own. */
  own({ meter, key }: Charge, now: number): Tally | undefined {
    return this.#own.get(`${meter.id}:${key}`, now);
  }

  /** For a key with none of its own. It starts from the overflow, where its earlier requests may be. */
  draft(charge: Charge, now: number): Tally {
    const shared =
      this.#overflow.size > 0 && this.#overflow.get(this.#overflowKey(charge.meter.id, charge.key), now);
    return shared ? { expires: shared.expires, numbers: [...shared.numbers] } : { expires: 0, numbers: [] };
  }

  /** Keeps a draft that has been added to. */
  keep(charge: Charge, draft: Tally, now: number): void {
    const { meter, key } = charge;
    const weight = Math.ceil(COUNTING[meter.algorithm].size(charge) / NUMBERS_PER_WEIGHT);
    if (
      this.#own.set(
        `${meter.id}:${key}`,
        { expires: draft.expires, numbers: draft.numbers, capacity: draft.capacity, weight },
        now,
      )
    )
      return;
    this.#overflow.set(this.#overflowKey(meter.id, key), draft, now);
    this.#onOverflow();
  }

  /** What the key shares with others stays, since it is theirs too. */
  delete({ meter, key }: Charge): void {
    this.#own.delete(`${meter.id}:${key}`);
  }

  release(meterId: string, key: string, slot: number, now: number): void {
    const own = this.#own.get(`${meterId}:${key}`, now);
    for (const tally of [own, this.#overflow.get(this.#overflowKey(meterId, key), now)]) {
      if (tally) keepPairs(tally, (_expires, held) => held !== slot);
    }
    if (own?.numbers.length === 0) this.#own.delete(`${meterId}:${key}`);
  }

  /** Seeded, so that nobody can choose whom to share with. */
  #overflowKey(meterId: string, key: string): string {
    let mixed = this.#seed;
    for (let index = 0; index < key.length; index++) {
      mixed = Math.imul(mixed ^ key.charCodeAt(index), 0x9e3779b1);
      mixed ^= mixed >>> 15;
    }
    return `${meterId}:${(mixed >>> 0) % OVERFLOW_TALLIES}`;
  }
}
