import { isDeepStrictEqual } from 'node:util';
import { type Document, type ToStringOptions, visit } from 'yaml';
import { UsageError } from '../../common/errors.js';
import { flowNodeAt, parseTree } from '../lenient-yaml/index.js';
import { type Origin, readYaml } from './kubernetes-yaml.js';
import { type Path, setInTree } from './tree-edit.js';

const JSON_START = /^(?:---\s+)?\s*\{/;

type Holder = Record<string | number, unknown>;

const isHolder = (value: unknown): value is Holder => typeof value === 'object' && value !== null;

/** The author's layout, so that the change is all that a diff shows. */
function layoutOf(text: string): ToStringOptions {
  return {
    indent: /^\w+:\n( +)\w/m.exec(text)?.[1]?.length ?? 2,
    indentSeq: !/^( *)\w+:\n\1- /m.test(text),
    flowCollectionPadding: /: [[{] \S/.test(text),
    lineWidth: 0,
  };
}

/** One YAML document. Until it is changed, it is printed exactly as it was read. */
export class Manifest {
  readonly value: unknown;
  readonly origin: Origin;
  /** The keys that are written twice in one map, by the line of the one that counts. */
  readonly repeatedKeys = new Map<number, string>();
  readonly #source: string;
  #tree: Document | undefined;

  constructor(source: string, origin: Origin) {
    this.value = readYaml(source, origin, (key, line) => this.repeatedKeys.set(line, key));
    this.origin = origin;
    this.#source = source;
    // Beside other documents kubectl reads JSON as YAML, and then refuses some of JSON's escapes.
    if (JSON_START.test(source) && /\\(?:\/|u[dD])/.test(source)) this.#tree = parseTree(source);
  }

  get(path: Path): unknown {
    return path.reduce((value, step) => (isHolder(value) ? value[step] : undefined), this.value) ?? undefined;
  }

  set(path: Path, value: unknown): void {
    if (isDeepStrictEqual(this.get(path), value)) return;
    let holder = this.value as Holder;
    for (const step of path.slice(0, -1)) {
      holder[step] ??= {};
      holder = holder[step] as Holder;
    }
    holder[path.at(-1) ?? ''] = structuredClone(value);
    this.#tree ??= parseTree(this.#source);
    setInTree(this.#tree, path, value);
  }

  append(path: Path, item: unknown): void {
    const list = this.get(path);
    if (Array.isArray(list)) this.set([...path, list.length], item);
    else this.set(path, [item]);
  }

  get text(): string {
    if (!this.#tree) return this.#source;
    if (JSON_START.test(this.#source)) {
      visit(this.#tree, {
        Collection(_key, node) {
          node.flow = false;
        },
      });
    }
    const text = this.#tree.toString(layoutOf(this.#source));
    if (isDeepStrictEqual(readYaml(text, this.origin), this.value)) return text;
    const { file, line } = this.origin;
    throw new UsageError(
      `${file}:${line}: this document cannot be changed without changing its meaning; write out its anchors and tags`,
    );
  }
}

/** Cuts between JSON objects that follow each other, as jq prints them. */
function splitJsonStream(text: string): string[] {
  const objects: string[] = [];
  let rest = text;
  while (/^\s*\{/.test(rest)) {
    const last = flowNodeAt(rest, rest.indexOf('{')).at(-1);
    const end = last ? last.start + last.source.length : rest.length;
    if (!/^\s*\{/.test(rest.slice(end))) break;
    objects.push(rest.slice(0, end));
    rest = rest.slice(end);
  }
  return [...objects, rest];
}

/** Cuts at the lines that start a document, as kubectl does. */
export function splitManifests(text: string, file: string): Manifest[] {
  const documents = text
    // Joined files bring their byte-order marks and directives along.
    .replace(/^\ufeff|^%YAML 1\.\d *(?=\n---)/gm, '')
    .replace(/^---#/gm, '--- #')
    .split(/^(?=---(?:\s|$))/m)
    .flatMap(splitJsonStream);
  let line = 1;
  return documents.map((source) => {
    const manifest = new Manifest(source, { file, line });
    line += source.split('\n').length - 1;
    return manifest;
  });
}

export function joinManifests(texts: readonly string[]): string {
  const documents = texts.filter((text) => text.trim() !== '');
  return documents
    .map((text, index) => {
      // kubectl takes a stream that opens with a brace for JSON throughout.
      const needsMarker = index > 0 ? !text.startsWith('---') : documents.length > 1 && /^\s*\{/.test(text);
      // kubectl refuses a marker that shares its line with content.
      const body = text.replace(/^---[ \t]+(?=[^\s#])/, '---\n');
      return `${needsMarker ? '---\n' : ''}${body}${body.endsWith('\n') ? '' : '\n'}`;
    })
    .join('');
}
