import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { messageOf, systemCodeOf, UsageError } from './errors.js';
import { formatSize } from './quantities.js';

export const MAX_FILE_BYTES = 32 * 1024 * 1024;
const CHUNK_BYTES = 64 * 1024;

const CAUSES = new Map([
  ['ENOENT', 'no such file'],
  ['EACCES', 'permission denied'],
  ['EISDIR', 'it is a folder'],
]);

function utf16Order(bytes: Buffer): 'little' | 'big' | undefined {
  const [first, second] = bytes;
  if (second === undefined) return undefined;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'little';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'big';
  return undefined;
}

function decode(bytes: Buffer): string {
  const order = utf16Order(bytes);
  if (order) {
    if (bytes.length % 2) throw new UsageError('it looks like UTF-16 but ends in half a character');
    return (order === 'big' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  }
  const text = bytes.toString('utf8');
  if (isUtf8(bytes)) return text;
  const line = text.slice(0, text.indexOf('\ufffd')).split('\n').length;
  throw new UsageError(`line ${line} is not UTF-8; save the file as UTF-8`);
}

/** Text as editors save it (UTF-8 or UTF-16, with or without a byte-order mark), with `\n` line endings. */
export function decodeText(bytes: Buffer): string {
  const text = decode(bytes);
  if (text.includes('\0')) throw new UsageError('it is not text; save the file as UTF-8');
  return text.replace(/^\ufeff+/, '').replace(/\r\n?/g, '\n');
}

// Not readFileSync: a pipe or a device has no size to check beforehand.
function readBounded(path: string, maxBytes: number): Buffer {
  const descriptor = openSync(path, 'r');
  try {
    const chunks: Buffer[] = [];
    // An ordinary file is read in one piece, and so is not held twice.
    const knownBytes = Math.min(fstatSync(descriptor).size, maxBytes);
    for (let total = 0; total <= maxBytes; ) {
      const chunk = Buffer.allocUnsafe(Math.max(CHUNK_BYTES, knownBytes - total));
      const count = readSync(descriptor, chunk);
      if (count === 0) return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, count));
      total += count;
    }
    throw new UsageError(`it is larger than ${formatSize(maxBytes)}`);
  } finally {
    closeSync(descriptor);
  }
}

/** Throws a UsageError that names the file and the cause. */
export function readTextFile(path: string, maxBytes = MAX_FILE_BYTES, toText = decodeText): string {
  try {
    return toText(readBounded(path, maxBytes));
  } catch (error) {
    const cause = CAUSES.get(systemCodeOf(error) ?? '') ?? messageOf(error);
    throw new UsageError(`cannot read ${path}: ${cause}`, { cause: error });
  }
}
