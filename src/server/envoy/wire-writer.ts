import { DELIMITED, MAX_VARINT_BYTES, VARINT } from './wire-types.js';

const SCRATCH_BYTES = 16 * 1024;

/** Writes one message at a time into a buffer that it reuses, so that a reply leaves no garbage. */
export class WireWriter {
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  #bytes = this.#scratch;
  #length = 0;

  /** Forgets whatever was written. */
  reset(): void {
    this.#bytes = this.#scratch;
    this.#length = 0;
  }

  number(field: number, value: number): void {
    this.#reserve(2 * MAX_VARINT_BYTES);
    this.#length = this.#putVarint(this.#putVarint(this.#length, (field << 3) | VARINT), value);
  }

  /** Begins a field that holds a message. Pass the result to `close` after the message's own fields. */
  open(field: number): number {
    this.#reserve(2 * MAX_VARINT_BYTES);
    // One byte is kept for the length, which is nearly always enough.
    this.#length = this.#putVarint(this.#length, (field << 3) | DELIMITED) + 1;
    return this.#length;
  }

  close(start: number): void {
    const size = this.#length - start;
    if (size >= 0x80) {
      const extra = Math.floor((31 - Math.clz32(size)) / 7);
      this.#reserve(extra);
      this.#bytes.copyWithin(start + extra, start, this.#length);
      this.#length += extra;
    }
    this.#putVarint(start - 1, size);
  }

  /** Always valid UTF-8: a lone surrogate becomes U+FFFD. */
  text(field: number, text: string): void {
    const start = this.open(field);
    this.#reserve(3 * text.length);
    this.#length += this.#bytes.write(text, start);
    this.close(start);
  }

  /** A copy of what was written. */
  toBytes(): Buffer {
    const copy = Buffer.allocUnsafe(this.#length);
    this.#bytes.copy(copy, 0, 0, this.#length);
    return copy;
  }

  #reserve(count: number): void {
    if (this.#length + count <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(2 * (this.#length + count));
    this.#bytes.copy(larger, 0, 0, this.#length);
    this.#bytes = larger;
  }

  /** Gives the position after it. */
  #putVarint(position: number, value: number): number {
    let at = position;
    let rest = value;
    for (; rest >= 0x80; rest >>>= 7) this.#bytes[at++] = rest | 0x80;
    this.#bytes[at] = rest;
    return at + 1;
  }
}
