// Reads YAML that was written for other tools, as kubectl and libyaml do. postern's own files are read strictly.
import { isUtf8 } from 'node:buffer';
import {
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  type Scalar,
  type YAMLMap,
} from 'yaml';
import { messageOf, UsageError } from '../../common/errors.js';
import { decodeText } from '../../common/text-file.js';
import { isMap as isFields } from '../../common/values.js';
import { checkRoomForTree } from '../../config/memory.js';
import type { Dialect } from './dialects.js';
import { parseTree } from './syntax.js';

export { KUBERNETES, YAML_1_2 } from './dialects.js';
export { flowNodeAt, parseTree } from './syntax.js';

/** Stops a few lines of aliases from becoming gigabytes. */
const MAX_COPIED_VALUES = 500_000;
const TYPED_TAG = /^tag:yaml\.org,2002:(?:null|bool|int|float)$/;
const BINARY_TAG = 'tag:yaml.org,2002:binary';

export interface Reading {
  readonly file: string;
  /** The line of the file where the text starts; by default the first. */
  readonly line?: number;
  readonly dialect: Dialect;
  /** What to do instead, if the text does not fit in memory. */
  readonly ifTooLarge: string;
  /** Told of each key that its map has already. The last one counts. */
  readonly onRepeatedKey?: (key: string, line: number) => void;
}

export const isMergeKey = (key: unknown): boolean =>
  isScalar(key) && key.type === 'PLAIN' && key.value === '<<';

/** As `decodeText`, but a comment may be in a legacy code page. In a value, that would be a guess. */
export function decodeYaml(bytes: Buffer): string {
  if (isUtf8(bytes) || bytes.includes(0)) return decodeText(bytes);
  const lines = bytes.toString('latin1').split(/(?<=\n)/);
  const mended = lines.map((line) => {
    const raw = Buffer.from(line, 'latin1');
    return /^[^\x80-\xff"']*?(?<!\S)#/.test(line) ? Buffer.from(raw.toString()) : raw;
  });
  return decodeText(Buffer.concat(mended));
}

class ValueBuilder {
  readonly #reading: Reading;
  readonly #lines: LineCounter;
  readonly #anchors = new Map<string, { readonly value: unknown; readonly size: number }>();
  #values = 0;
  #copied = 0;

  constructor(reading: Reading, lines: LineCounter) {
    this.#reading = reading;
    this.#lines = lines;
  }

  errorAt(offset: number | undefined, cause: string): UsageError {
    return new UsageError(`${this.#reading.file}:${this.#lineAt(offset)}: ${cause}`);
  }

  valueOf(node: unknown): unknown {
    if (isAlias(node)) return this.#copyOf(node.source, node);
    if (!isNode(node)) return null;
    const before = this.#values++;
    let value: unknown;
    if (isSeq(node)) value = node.items.map((item) => this.valueOf(item));
    else value = isMap(node) ? this.#map(node) : this.#scalar(node as Scalar);
    if (node.anchor) this.#anchors.set(node.anchor, { value, size: this.#values - before });
    return value;
  }

  #lineAt(offset = 0): number {
    return (this.#reading.line ?? 1) + this.#lines.linePos(offset).line - 1;
  }

  #copyOf(anchor: string, alias: Node): unknown {
    const source = this.#anchors.get(anchor);
    const offset = alias.range?.[0];
    if (!source)
      throw this.errorAt(offset, 'this alias has no anchor above it; text that begins with * needs quotes');
    this.#values += source.size;
    this.#copied += source.size;
    if (this.#copied > MAX_COPIED_VALUES)
      throw this.errorAt(offset, `its aliases stand for more than ${MAX_COPIED_VALUES} values`);
    return structuredClone(source.value);
  }

  #scalar({ value, tag, type }: Scalar): unknown {
    const text = String(value ?? '');
    if (tag === BINARY_TAG) return Buffer.from(text, 'base64').toString();
    return (tag ? TYPED_TAG.test(tag) : type === 'PLAIN') ? this.#reading.dialect.resolve(text) : text;
  }

  #map({ items, range }: YAMLMap): unknown {
    const { dialect, onRepeatedKey } = this.#reading;
    const fields = new Map<string, unknown>();
    const written = new Set<string>();
    for (const pair of items) {
      const offset = (isNode(pair.key) ? pair.key.range : range)?.[0];
      const [key, value] = [this.valueOf(pair.key), this.valueOf(pair.value)];
      if (typeof key === 'object' && key !== null)
        throw this.errorAt(offset, 'a key must be text, not a map or a list');
      if (!isMergeKey(pair.key)) {
        if (written.has(String(key))) onRepeatedKey?.(String(key), this.#lineAt(offset));
        written.add(String(key));
        fields.set(String(key), value);
        continue;
      }
      const sources = [value].flat().reverse();
      if (!sources.every(isFields)) throw this.errorAt(offset, '<< takes a map, or a list of maps');
      for (const [name, merged] of sources.flatMap((source) => Object.entries(source)))
        if (dialect.mergeReplaces || !written.has(name)) fields.set(name, merged);
    }
    return Object.fromEntries(fields);
  }
}

/** The value of one document, with aliases expanded into copies. Throws a UsageError that names the line. */
export function readLenientYaml(text: string, reading: Reading): unknown {
  try {
    checkRoomForTree(text, reading.ifTooLarge);
  } catch (cause) {
    throw new UsageError(`${reading.file}:${reading.line ?? 1}: ${messageOf(cause)}`, { cause });
  }
  const lines = new LineCounter();
  const { contents, errors } = parseTree(text, lines);
  const builder = new ValueBuilder(reading, lines);
  const [error] = errors;
  if (!error) return builder.valueOf(contents);
  const cause = error.code === 'MULTIPLE_DOCS' ? 'another document begins here' : error.message;
  throw builder.errorAt(error.pos[0], cause);
}
