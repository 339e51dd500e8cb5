import { UsageError } from '../../common/errors.js';
import { isMap } from '../../common/values.js';
import type { Manifest } from './manifest.js';
import type { Path } from './tree-edit.js';

export type Fields = Record<string, unknown>;

/** A Kubernetes object: a whole document, or an item of a List. */
export class Resource {
  readonly manifest: Manifest;
  readonly #root: Path;

  constructor(manifest: Manifest, root: Path) {
    this.manifest = manifest;
    this.#root = root;
  }

  get kind(): string {
    return String(this.get(['kind']));
  }

  get name(): string | undefined {
    return this.get(['metadata', 'name'])?.toString();
  }

  get namespace(): string | undefined {
    return this.get(['metadata', 'namespace'])?.toString();
  }

  get title(): string {
    return `${this.kind} ${this.name ?? 'without a name'}`;
  }

  get(path: Path): unknown {
    return this.manifest.get([...this.#root, ...path]);
  }

  /** The map at `path`; empty if there is none. */
  map(path: Path): Fields {
    const value = this.get(path) ?? {};
    if (isMap(value)) return value;
    throw this.error(`${path.join('.')} must be a map`);
  }

  /** The list of maps at `path`; empty if there is none. */
  list(path: Path): Fields[] {
    const value = this.get(path) ?? [];
    if (Array.isArray(value) && value.every(isMap)) return value;
    throw this.error(`${path.join('.')} must be a list of maps`);
  }

  set(path: Path, value: unknown): void {
    this.manifest.set([...this.#root, ...path], value);
  }

  append(path: Path, item: unknown): void {
    this.list(path);
    this.manifest.append([...this.#root, ...path], item);
  }

  error(cause: string): UsageError {
    const { file, line } = this.manifest.origin;
    return new UsageError(`${file}:${line}: ${this.title}: ${cause}`);
  }
}

export function resourcesIn(manifest: Manifest): Resource[] {
  const kind = manifest.get(['kind']);
  if (typeof kind !== 'string') return [];
  const items = manifest.get(['items']);
  if (!kind.endsWith('List') || !Array.isArray(items)) return [new Resource(manifest, [])];
  return items.map((_item, index) => new Resource(manifest, ['items', index]));
}
