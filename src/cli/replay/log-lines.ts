// Reads logs of any size: plain or gzipped, UTF-8 or (as PowerShell saves them) UTF-16.
import { createReadStream, statSync } from 'node:fs';
import { pipeline, type Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { createGunzip } from 'node:zlib';
import { messageOf, systemCodeOf, UsageError } from '../../common/errors.js';

/** The rest of a longer line is dropped. postern writes none that is near it. */
export const MAX_LINE_LENGTH = 256 * 1024;
/** Each chunk is a trip to another thread. */
const UNZIPPED_CHUNK_BYTES = 128 * 1024;
const SIGNATURE_BYTES = 2;

const CAUSES = new Map([
  ['ENOENT', 'no such file'],
  ['EACCES', 'permission denied'],
  ['Z_BUF_ERROR', 'the gzip data ends too soon'],
  ['Z_DATA_ERROR', 'the gzip data is damaged'],
]);

type Bytes = AsyncIterable<Buffer>;

export interface LogSource {
  readonly name: string;
  /** Undefined for a pipe. */
  readonly bytes: number | undefined;
  readonly open: () => Readable;
}

function unreadable(name: string, error: unknown): UsageError {
  return new UsageError(`cannot read ${name}: ${CAUSES.get(systemCodeOf(error) ?? '') ?? messageOf(error)}`);
}

/** `-` is standard input. A file is looked for at once, so that a typing error in the last name costs no wait. */
export function logSource(name: string): LogSource {
  if (name === '-') return { name: 'standard input', bytes: undefined, open: () => process.stdin };
  try {
    const stats = statSync(name);
    if (stats.isDirectory()) throw new Error('it is a folder');
    return { name, bytes: stats.isFile() ? stats.size : undefined, open: () => createReadStream(name) };
  } catch (error) {
    throw unreadable(name, error);
  }
}

/** The first bytes in hexadecimal, and the stream with those put back. */
async function peek(bytes: Bytes): Promise<[signature: string, whole: Bytes]> {
  const rest = bytes[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < SIGNATURE_BYTES) {
    const next = await rest.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* whole(): Bytes {
    yield head;
    yield* { [Symbol.asyncIterator]: () => rest };
  }
  return [head.toString('hex', 0, SIGNATURE_BYTES), whole()];
}

async function* textOf(raw: Bytes): AsyncIterable<string> {
  const [signature, whole] = await peek(raw);
  // The reader of the unzipped stream gets any error.
  const [mark, bytes] =
    signature === '1f8b'
      ? await peek(pipeline(whole, createGunzip({ chunkSize: UNZIPPED_CHUNK_BYTES }), () => undefined))
      : [signature, whole];
  if (mark === 'feff') throw new Error('it is big-endian UTF-16; save it as UTF-8');
  const decoder = new StringDecoder(mark === 'fffe' ? 'utf16le' : 'utf8');
  for await (const chunk of bytes) yield decoder.write(chunk);
  yield decoder.end();
}

/** The lines, some at a time. `onBytes` hears of the source's own bytes as they are read. */
export async function* linesOf(source: LogSource, onBytes: (count: number) => void): AsyncIterable<string[]> {
  async function* counted(): Bytes {
    for await (const chunk of source.open()) {
      onBytes(chunk.length);
      yield chunk;
    }
  }
  let unfinished = '';
  try {
    for await (const text of textOf(counted())) {
      const lines = text.split('\n');
      lines[0] =
        unfinished.length < MAX_LINE_LENGTH ? (unfinished + lines[0]).slice(0, MAX_LINE_LENGTH) : unfinished;
      unfinished = lines.pop() ?? '';
      yield lines;
    }
  } catch (error) {
    throw unreadable(source.name, error);
  }
  if (unfinished) yield [unfinished];
}
