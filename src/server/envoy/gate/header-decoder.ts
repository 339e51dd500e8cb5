import { Field, INDEXED, STATIC_TABLE } from './fields.js';
import { ProtocolError } from './frames.js';
import { decodeHuffman } from './huffman.js';

const JOINS_TABLE = 0x40;
const RESIZES_TABLE = 0x20;
const HUFFMAN = 0x80;
/** The protocol's default, which postern never changes. */
export const TABLE_BYTES = 4096;
/** Enough for 28 bits, and so for any length within a header block. */
const MAX_INTEGER_SHIFT = 21;

/** Reads one connection's HPACK blocks (RFC 7541), which must all pass through it in order. */
export class HeaderDecoder {
  /** Oldest first. */
  readonly #table: Field[] = [];
  #tableBytes = 0;
  #tableLimit = TABLE_BYTES;
  #position = 0;

  decode(block: Buffer): Field[] {
    const fields: Field[] = [];
    for (this.#position = 0; this.#position < block.length; ) {
      const kind = block[this.#position] as number;
      if (kind & INDEXED) fields.push(this.#entry(this.#integer(block, 7)));
      else if (kind & JOINS_TABLE) fields.push(this.#remember(this.#literal(block, 6)));
      else if (kind & RESIZES_TABLE) this.#resize(this.#integer(block, 5));
      else fields.push(this.#literal(block, 4));
    }
    return fields;
  }

  #entry(index: number): Field {
    const field =
      index <= STATIC_TABLE.length ? STATIC_TABLE[index - 1] : this.#table.at(STATIC_TABLE.length - index);
    if (!field) throw new ProtocolError('a header is not in the table');
    return field;
  }

  #literal(block: Buffer, prefixBits: number): Field {
    const nameIndex = this.#integer(block, prefixBits);
    const name = nameIndex ? this.#entry(nameIndex).name : this.#text(block);
    return new Field(name, this.#text(block));
  }

  #remember(field: Field): Field {
    this.#table.push(field);
    this.#tableBytes += field.size;
    this.#evict();
    return field;
  }

  #resize(limit: number): void {
    if (limit > TABLE_BYTES) throw new ProtocolError(`the header table is larger than ${TABLE_BYTES} bytes`);
    this.#tableLimit = limit;
    this.#evict();
  }

  #evict(): void {
    while (this.#tableBytes > this.#tableLimit) this.#tableBytes -= (this.#table.shift() as Field).size;
  }

  #text(block: Buffer): string {
    const isHuffman = (block[this.#position] ?? 0) & HUFFMAN;
    const length = this.#integer(block, 7);
    const start = this.#position;
    this.#position += length;
    if (this.#position > block.length) throw new ProtocolError('a header is cut short');
    return isHuffman
      ? decodeHuffman(block, start, this.#position)
      : block.toString('latin1', start, this.#position);
  }

  #integer(block: Buffer, prefixBits: number): number {
    const prefixMax = (1 << prefixBits) - 1;
    let value = this.#byte(block) & prefixMax;
    if (value < prefixMax) return value;
    for (let shift = 0; shift <= MAX_INTEGER_SHIFT; shift += 7) {
      const byte = this.#byte(block);
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw new ProtocolError('a number in a header block is too large');
  }

  #byte(block: Buffer): number {
    const byte = block[this.#position++];
    if (byte === undefined) throw new ProtocolError('a header is cut short');
    return byte;
  }
}
