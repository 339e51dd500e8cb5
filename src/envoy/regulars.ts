import { randomInt } from 'node:crypto';
import { carrierOf } from '../core/credential-places.js';
import type { Decision } from '../core/decision.js';

/** A later credential takes an earlier one's place. */
const PLACES = 65_536;
/** A signature or a secret ends here, so these tell credentials apart. */
const TAIL_LENGTH = 16;
const MAX_CARRIERS = 8;
const NAME_TAG = 0x0a;

/**
 * Remembers roughly which credentials were accepted lately, and finds them in a Check without decoding it.
 * This only orders a line under overload: a wrong guess either way lets no request in.
 */
export class Regulars {
  readonly #marks = new Int32Array(PLACES);
  readonly #seed = randomInt(2 ** 30);
  /** For each header that has carried a credential, how its name looks in a Check. */
  readonly #carriers = new Map<string, Buffer>();

  note({ allowed, identity, credential, request }: Decision): void {
    const carrier = credential && carrierOf(credential.source);
    const value = carrier?.in === 'headers' ? request.headers.get(carrier.name) : undefined;
    if (!carrier || value === undefined || value.length < TAIL_LENGTH) return;
    let mark = this.#seed;
    for (let at = value.length - TAIL_LENGTH; at < value.length; at++) mark = mix(mark, value.charCodeAt(at));
    // A caller who is over a limit, or a forgery that ends as a real token does, loses the place.
    if (allowed && identity) this.#remember(carrier.name, mark);
    else if (this.#marks[placeOf(mark)] === mark) this.#marks[placeOf(mark)] = 0;
  }

  isIn(check: Buffer): boolean {
    for (const name of this.#carriers.values()) {
      const end = valueEnd(check, name);
      if (end < TAIL_LENGTH || end > check.length) continue;
      let mark = this.#seed;
      for (let at = end - TAIL_LENGTH; at < end; at++) mark = mix(mark, check[at] as number);
      if (this.#marks[placeOf(mark)] === mark) return true;
    }
    return false;
  }

  #remember(header: string, mark: number): void {
    this.#marks[placeOf(mark)] = mark;
    if (!this.#carriers.has(header) && this.#carriers.size < MAX_CARRIERS)
      this.#carriers.set(header, Buffer.from([NAME_TAG, header.length, ...Buffer.from(header)]));
  }
}

const mix = (mark: number, code: number): number => Math.imul(mark ^ (mark >>> 15) ^ code, 0x2c1b_3c6d);
const placeOf = (mark: number): number => (mark >>> 16) % PLACES;

/** After a header's name come a tag, its value's length in one or two bytes, and the value. */
function valueEnd(check: Buffer, name: Buffer): number {
  const found = check.indexOf(name);
  if (found < 0) return -1;
  const at = found + name.length + 1;
  const [low = 0, high = 0] = [check[at], check[at + 1]];
  return low < 0x80 ? at + 1 + low : at + 2 + (low & 0x7f) + (high << 7);
}
