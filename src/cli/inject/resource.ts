import { UsageError } from '../../common/errors.js';
import { isMap } from '../../common/values.js';
import type { Manifest } from './manifest.js';
import type { Path } from './tree-edit.js';

export type Fields = Record<string, unknown>;

/** A Kubernetes object: a whole document, or an item of a List. */
export class Resource {
  readonly manifest: Manifest;
  readonly kind: string;
  readonly #root: Path;

  constructor(manifest: Manifest, root: Path, kind: string) {
    this.manifest = manifest;
    this.kind = kind;
    this.#root = root;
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
    if (!Array.isArray(this.get(path) ?? [])) throw this.error(`${path.join('.')} must be a list`);
    this.manifest.append([...this.#root, ...path], item);
  }

  /** The object as kubectl would send it. */
  toObject(): Fields {
    return { apiVersion: this.manifest.get(['apiVersion']), kind: this.kind, ...this.map([]) };
  }

  error(cause: string): UsageError {
    const { file, line } = this.manifest.origin;
    return new UsageError(`${file}:${line}: ${this.title}: ${cause}`);
  }
}

/** `itemKind` is that of a list's items that name none, as in the API server's DeploymentList. */
function resourcesAt(manifest: Manifest, root: Path, itemKind?: string): Resource[] {
  const value = manifest.get(root);
  if (value === undefined) return [];
  const kind = isMap(value) && (value.kind || itemKind);
  if (!isMap(value) || typeof kind !== 'string') {
    const { file, line } = manifest.origin;
    const what = root.length > 0 ? root.join('.') : 'this document';
    throw new UsageError(`${file}:${line}: ${what} is not a Kubernetes object: it has no kind`);
  }
  const { items } = value;
  const isList = Array.isArray(items) && (kind.endsWith('List') || items.some((item) => item?.kind));
  if (!isList) return kind === 'List' ? [] : [new Resource(manifest, root, kind)];
  const inherited = kind.replace(/List$/, '') || undefined;
  return items.flatMap((_item, index) => resourcesAt(manifest, [...root, 'items', index], inherited));
}

export const resourcesIn = (manifest: Manifest): Resource[] => resourcesAt(manifest, []);
