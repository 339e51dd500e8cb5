import { DELIMITED, FIXED_32, FIXED_64, MAX_VARINT_BYTES, VARINT } from './wire-types.js';

const HIGH_BITS = 0x8080_8080 | 0;

export class WireError extends Error {}

/** Walks a message's length-delimited fields (texts, bytes and messages), and skips all others. */
export class WireReader {
  readonly #bytes: Buffer;
  /** The same bytes, one character each: cutting this is far cheaper than decoding each field. */
  readonly #characters: string;
  readonly #words: DataView;
  #position = 0;
  /** Where the current field's content ends. */
  #fieldEnd = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#characters = bytes.toString('latin1');
  }

  /** Moves to the next field of the message that ends at `end`, and gives its number; 0 when there are no more. */
  nextField(end: number): number {
    this.#position = this.#fieldEnd;
    while (this.#position < end) {
      const tag = this.#varint(end);
      const type = tag & 7;
      if (tag < 8 || tag > 0xffff_ffff) throw new WireError('a field has no valid number');
      const value = type === VARINT || type === DELIMITED ? this.#varint(end) : 0;
      this.#fieldEnd = this.#position + (type === DELIMITED ? value : fixedSize(type));
      if (this.#fieldEnd > end) throw new WireError('a field runs past the end of its message');
      if (type === DELIMITED) return tag >>> 3;
      this.#position = this.#fieldEnd;
    }
    return 0;
  }

  /** Takes the current field as a message, and gives its end. Read its fields to the last. */
  enter(): number {
    const end = this.#fieldEnd;
    this.#fieldEnd = this.#position;
    return end;
  }

  /** The current field as UTF-8; bytes that are not become U+FFFD. */
  text(): string {
    const bytes = this.#bytes;
    const start = this.#position;
    const end = this.#fieldEnd;
    let seen = 0;
    let index = start;
    for (const words = this.#words; index + 8 <= end; index += 8)
      seen |= words.getInt32(index, true) | words.getInt32(index + 4, true);
    for (; index < end; index++) seen |= bytes[index] as number;
    return (seen & HIGH_BITS) === 0 ? this.#characters.slice(start, end) : bytes.toString('utf8', start, end);
  }

  /** The current field as a lower-case name. Envoy's are so already, which is cheaper to see than to make so. */
  lowerCaseText(): string {
    const bytes = this.#bytes;
    for (let index = this.#position; index < this.#fieldEnd; index++) {
      const byte = bytes[index] as number;
      if (byte >= 0x80 || (byte >= 0x41 && byte <= 0x5a)) return this.text().toLowerCase();
    }
    return this.#characters.slice(this.#position, this.#fieldEnd);
  }

  bytes(): Buffer {
    return this.#bytes.subarray(this.#position, this.#fieldEnd);
  }

  #varint(end: number): number {
    const last = Math.min(end, this.#position + MAX_VARINT_BYTES);
    for (let value = 0, weight = 1; this.#position < last; weight *= 0x80) {
      const byte = this.#bytes[this.#position++] as number;
      value += (byte & 0x7f) * weight;
      if (byte < 0x80) return value;
    }
    throw new WireError('a number is cut short');
  }
}

function fixedSize(type: number): number {
  if (type === VARINT) return 0;
  if (type === FIXED_32) return 4;
  if (type === FIXED_64) return 8;
  throw new WireError('a field has an unknown type');
}
