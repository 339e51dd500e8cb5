// A process that outgrows its heap or its container dies, with its last good configuration. So what a large file
// will take is estimated before it is parsed, and what is left is watched while it is compiled.
import { readFileSync } from 'node:fs';
import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';
import { CST, Lexer } from 'yaml';
import { UsageError } from '../common/errors.js';
import { pacer } from '../common/pacing.js';

const MIB = 1024 * 1024;
/** Shorter text is never refused: it costs little, and may be the change that an operator urgently needs. */
export const LARGE_LENGTH = 32 * 1024;
const ITEMS_PER_LOOK = 1000;
/** V8 lets garbage fill at most half of the free heap, so past this share the live data are near the limit too. */
const USABLE_HEAP = 0.9;

// In bytes, as measured on routes, key files and bare lists.
const TREE_PER_TOKEN = 450;
const TREE_PER_SPACE_OR_COMMENT = 70;
/** The parser builds text in double quotes a character at a time. */
const TREE_PER_QUOTED_CHARACTER = 32;
const VALUES_PER_CHARACTER = 2;
const VALUES_PER_ITEM = 64;
const WORKER = 16 * MIB;
/** Kept free in a container, for garbage, the running code and requests. */
const RESERVE = 24 * MIB;

const ITEM_MARK = /[,[{]|-\s/g;
const HEAP_FLAG = /.*--max[-_]old[-_]space[-_]size=([1-9]\d*)/s;

export const USE_RECORDS = 'keep this many keys in records';

interface Room {
  readonly bytes: number;
  readonly bound: string;
  readonly remedy: string;
}

function inMib(bytes: number): string {
  return `${Math.round(bytes / MIB)}MiB`;
}

/** In the calling thread's old generation. V8 tells only the limit of both together, so the flag is read. */
function heapRoom(share = 1): Room {
  const flag = HEAP_FLAG.exec([process.env.NODE_OPTIONS, ...process.execArgv].join(' '))?.[1];
  const limit = flag ? Number(flag) * MIB : getHeapStatistics().heap_size_limit;
  const used = getHeapSpaceStatistics()
    .filter(({ space_name }) => !space_name.startsWith('new_'))
    .reduce((sum, { space_used_size }) => sum + space_used_size, 0);
  return {
    bytes: limit * share - used,
    bound: `the heap limit of ${inMib(limit)}`,
    remedy: 'raise --max-old-space-size in NODE_OPTIONS',
  };
}

/** What the kernel cannot take back. The resident size also counts Node's binary, a sixth of a sidecar's limit. */
function ownMemory(): number {
  try {
    const kib = /^RssAnon:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1];
    if (kib) return Number(kib) * 1024;
  } catch {
    // Only Linux has that file.
  }
  return process.memoryUsage.rss();
}

/** Not by `process.availableMemory()`, which counts the page cache as taken. */
function containerRoom(): Room {
  const limit = process.constrainedMemory() || Number.POSITIVE_INFINITY;
  return {
    bytes: limit - ownMemory() - RESERVE,
    bound: `the container's memory limit of ${inMib(limit)}`,
    remedy: 'raise that limit',
  };
}

function claim(bytes: number, room: Room, work: string, otherwise?: string): void {
  if (bytes <= room.bytes) return;
  const advice = otherwise ? `${room.remedy}, or ${otherwise}` : room.remedy;
  throw new UsageError(`${work} needs more memory than is left under ${room.bound}; ${advice}`);
}

/** Throws unless a worker can be given the text, and hand back its values. */
export function checkRoomForValues(text: string): void {
  if (text.length < LARGE_LENGTH) return;
  let items = 0;
  while (ITEM_MARK.test(text)) items++;
  const values = Math.max(VALUES_PER_CHARACTER * text.length, VALUES_PER_ITEM * items);
  claim(values, heapRoom(), 'parsing the file');
  // Both cross between the threads as a message, and are then held twice.
  claim(WORKER + 2 * (text.length + values), containerRoom(), 'parsing the file');
}

function treeBytesOf(token: string): number {
  if (token === CST.SCALAR) return 0;
  if (/^[\s#]/.test(token)) return TREE_PER_SPACE_OR_COMMENT + token.length;
  return TREE_PER_TOKEN + (token[0] === '"' ? TREE_PER_QUOTED_CHARACTER : 1) * token.length;
}

/** Throws unless the text's syntax tree will fit. It reads no further than it takes to know that it will not. */
export function checkRoomForTree(
  text: string,
  otherwise = 'write it as JSON, or with its long list at the top level and no anchors',
): void {
  if (text.length < LARGE_LENGTH) return;
  const [heap, container] = [heapRoom(), containerRoom()];
  const room = heap.bytes < container.bytes ? heap : container;
  if (text.length * TREE_PER_TOKEN < room.bytes) return;
  let bytes = 0;
  for (const token of new Lexer().lex(text)) {
    bytes += treeBytesOf(token);
    claim(bytes, room, 'parsing the file', otherwise);
  }
}

/** Gives a function to call for each item of a long list. It throws once memory is about to run out. */
export function memoryWatch(work: string, otherwise?: string): () => void {
  let items = 0;
  return () => {
    if (++items % ITEMS_PER_LOOK !== 0) return;
    claim(0, heapRoom(USABLE_HEAP), work, otherwise);
    claim(0, containerRoom(), work, otherwise);
  };
}

/** A `pacer` that is a `memoryWatch` too. */
export function watchfulPacer(work: string, otherwise?: string): ReturnType<typeof pacer> {
  const [pace, watch] = [pacer(), memoryWatch(work, otherwise)];
  return () => {
    watch();
    return pace();
  };
}
