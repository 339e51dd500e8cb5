// HPACK's Huffman code (RFC 7541, appendix B). It is canonical, so the lengths alone give the codes.
import { ProtocolError } from './frames.js';

/** Each byte's length in bits. */
const LENGTHS = [
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28,
  28, 28, 28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7,
  8, 15, 6, 12, 10, 13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19,
  13, 14, 6, 15, 5, 6, 5, 6, 5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13,
  28, 20, 22, 20, 20, 22, 22, 22, 23, 22, 23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21,
  22, 23, 22, 23, 23, 24, 22, 21, 20, 22, 22, 23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23,
  22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23, 26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25,
  19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27, 27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25,
  25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27, 27, 27, 27, 26,
];
const SHORTEST = 5;
const LONGEST = 30;

/** The bytes of each length, in the order of their codes. */
const BYTES_BY_LENGTH = Array.from({ length: LONGEST + 1 }, (): number[] => []);
for (const [byte, length] of LENGTHS.entries()) BYTES_BY_LENGTH[length]?.push(byte);

/** Gives one character for each byte. */
export function decodeHuffman(bytes: Buffer, start: number, end: number): string {
  const text = Buffer.allocUnsafe(Math.ceil(((end - start) * 8) / SHORTEST));
  let written = 0;
  let length = 0;
  // The bits read so far, less the first code of their length.
  let rank = 0;
  let onlyOnes = 1;
  for (let position = start * 8; position < end * 8; position++) {
    const bit = ((bytes[position >> 3] as number) >> (7 - (position & 7))) & 1;
    const candidates = BYTES_BY_LENGTH[++length];
    if (!candidates) break;
    rank = 2 * rank + bit;
    onlyOnes &= bit;
    if (rank >= candidates.length) rank -= candidates.length;
    else {
      text[written++] = candidates[rank] as number;
      length = rank = 0;
      onlyOnes = 1;
    }
  }
  if (length >= 8 || !onlyOnes) throw new ProtocolError('a header has a broken Huffman code');
  return text.toString('latin1', 0, written);
}
