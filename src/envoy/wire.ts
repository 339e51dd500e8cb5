// Protocol Buffers' wire format, as far as Check needs it. General-purpose coding would cost more than the decision.
const VARINT = 0;
const FIXED_64 = 1;
const DELIMITED = 2;
const FIXED_32 = 5;
const MAX_VARINT_BYTES = 10;
const NON_ASCII = /[\u0080-\uffff]/;

export class WireError extends Error {}

/** Walks a message's length-delimited fields (texts, bytes and messages), and skips all others. */
export class WireReader {
  readonly #bytes: Buffer;
  /** The same bytes, one character each: cutting this is far cheaper than decoding each field. */
  readonly #characters: string;
  #position = 0;
  /** Where the current field's content ends. */
  #fieldEnd = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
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
    for (let index = start; index < end; index++) seen |= bytes[index] as number;
    return seen < 0x80 ? this.#characters.slice(start, end) : bytes.toString('utf8', start, end);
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

/** Encoded bytes, one character each: joining strings is far cheaper than joining buffers. */
export type Encoded = string;

function varint(value: number): Encoded {
  return value < 0x80
    ? String.fromCharCode(value)
    : String.fromCharCode((value % 0x80) | 0x80) + varint(value >>> 7);
}

export function numberField(number: number, value: number): Encoded {
  return varint((number << 3) | VARINT) + varint(value);
}

export function messageField(number: number, content: Encoded): Encoded {
  return varint((number << 3) | DELIMITED) + varint(content.length) + content;
}

/** Always valid UTF-8: a lone surrogate becomes U+FFFD. */
export function textField(number: number, text: string): Encoded {
  return messageField(number, NON_ASCII.test(text) ? Buffer.from(text, 'utf8').toString('latin1') : text);
}

export function toBytes(encoded: Encoded): Buffer {
  return Buffer.from(encoded, 'latin1');
}
