import { isDeepStrictEqual } from 'node:util';
import { type Document, type ToStringOptions, visit } from 'yaml';
import { UsageError } from '../../common/errors.js';
import { type Origin, readYaml } from './kubernetes-yaml.js';
import { type Path, parseTree, setInTree } from './tree-edit.js';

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
  readonly #source: string;
  #tree: Document | undefined;

  constructor(source: string, origin: Origin) {
    this.value = readYaml(source, origin);
    this.origin = origin;
    this.#source = source;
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
    if (/^(?:---\s+)?\s*\{/.test(this.#source)) {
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

/** Cuts at the lines that start a document, as kubectl does. */
export function splitManifests(text: string, file: string): Manifest[] {
  let line = 1;
  return text.split(/^(?=---(?:\s|$))/m).map((source) => {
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
      return `${needsMarker ? '---\n' : ''}${text}${text.endsWith('\n') ? '' : '\n'}`;
    })
    .join('');
}
