import { randomInt } from 'node:crypto';
import { carrierOf } from '../../core/credential-places.js';
import type { Decision } from '../../core/decision.js';

/** A credential belongs to one row, where it takes the place of the oldest. */
const ROWS = 16_384;
const PLACES_PER_ROW = 4;
/** A signature or a secret ends here, so these tell credentials apart. */
const TAIL_LENGTH = 16;
const MAX_CARRIERS = 8;
const NAME_TAG = 0x0a;

const mix = (mark: number, code: number): number => Math.imul(mark ^ (mark >>> 15) ^ code, 0x2c1b_3c6d);
const rowOf = (mark: number): number => ((mark >>> 16) % ROWS) * PLACES_PER_ROW;

/** After a header's name come a tag, its value's length in one or two bytes, and the value. */
function valueEnd(check: Buffer, name: Buffer): number {
  const found = check.indexOf(name);
  if (found < 0) return -1;
  const at = found + name.length + 1;
  const low = check[at] ?? 0;
  return low < 0x80 ? at + 1 + low : at + 2 + (low & 0x7f) + ((check[at + 1] ?? 0) << 7);
}

/**
 * Remembers roughly which credentials were accepted lately, and finds them in a Check without decoding it.
 * This only orders a line under overload: a wrong guess either way lets no request in.
 */
export class Regulars {
  readonly #marks = new Int32Array(ROWS * PLACES_PER_ROW);
  readonly #seed = randomInt(2 ** 30);
  /** For each header that has carried a credential, how its name looks in a Check. */
  readonly #carriers = new Map<string, Buffer>();

  note({ allowed, status, identity, credential, request }: Decision): void {
    const carrier = credential && carrierOf(credential.source);
    const value = carrier?.in === 'headers' ? request.headers.get(carrier.name) : undefined;
    if (!carrier || value === undefined || value.length < TAIL_LENGTH) return;
    let mark = this.#seed;
    for (let at = value.length - TAIL_LENGTH; at < value.length; at++) mark = mix(mark, value.charCodeAt(at));
    const place = this.#placeOf(mark);
    if (place < 0 && allowed && identity) this.#remember(carrier.name, mark);
    // A forgery that ends as a real token does, or a caller who is over a limit.
    else if (place >= 0 && (status === 401 || status === 429)) this.#marks[place] = 0;
  }

  recognize(check: Buffer): boolean {
    for (const name of this.#carriers.values()) {
      const end = valueEnd(check, name);
      if (end < TAIL_LENGTH || end > check.length) continue;
      let mark = this.#seed;
      for (let at = end - TAIL_LENGTH; at < end; at++) mark = mix(mark, check[at] as number);
      if (this.#placeOf(mark) >= 0) return true;
    }
    return false;
  }

  #placeOf(mark: number): number {
    const row = rowOf(mark);
    for (let place = row; place < row + PLACES_PER_ROW; place++)
      if (this.#marks[place] === mark) return place;
    return -1;
  }

  #remember(header: string, mark: number): void {
    const row = rowOf(mark);
    this.#marks.copyWithin(row + 1, row, row + PLACES_PER_ROW - 1)[row] = mark;
    if (!this.#carriers.has(header) && this.#carriers.size < MAX_CARRIERS)
      this.#carriers.set(header, Buffer.from([NAME_TAG, header.length, ...Buffer.from(header)]));
  }
}
