import { UsageError } from '../../common/errors.js';
import { quoted } from '../../common/values.js';
import { writeYaml } from './kubernetes-yaml.js';
import { joinManifests, Manifest, splitManifests } from './manifest.js';
import { type Fields, Resource, resourcesIn } from './resource.js';

/** A user's file of manifests, and what has been added to it. */
export class Bundle {
  readonly file: string;
  /** Things that the user should know, or still has to do. */
  readonly notes = new Set<string>();
  readonly resources: Resource[];
  readonly #manifests: Manifest[];

  constructor(text: string, file: string) {
    this.file = file;
    this.#manifests = splitManifests(text, file);
    this.resources = this.#manifests.flatMap(resourcesIn);
    for (const [line, key] of this.#manifests.flatMap((manifest) => [...manifest.repeatedKeys]))
      this.notes.add(
        `${file}:${line} repeats the key ${quoted(key)}. As with kubectl, only the last one counts.`,
      );
  }

  /** The resources of one kind in the same namespace as `neighbour`. */
  beside(neighbour: Resource, kind: string): Resource[] {
    return this.resources.filter((other) => other.kind === kind && other.namespace === neighbour.namespace);
  }

  /** As `beside`, but a resource that names no namespace could be applied in any. */
  near({ namespace }: Resource, kind: string): Resource[] {
    return this.resources.filter(
      (other) => other.kind === kind && (!namespace || !other.namespace || other.namespace === namespace),
    );
  }

  /**
   * The resource of that kind and name, by default in the namespace of `dependent`. A missing one is added in front of
   * `dependent`, so that kubectl applies it first. One that is there already is the user's to tune.
   */
  ensure(
    dependent: Resource,
    name: string,
    { apiVersion, kind, ...body }: Fields,
    namespace = dependent.namespace,
  ): Resource {
    const existing = this.resources.find(
      (other) => other.kind === kind && other.name === name && other.namespace === namespace,
    );
    if (existing) return existing;
    const text = writeYaml({ apiVersion, kind, metadata: { name, namespace }, ...body });
    const added = new Resource(new Manifest(text, dependent.manifest.origin), [], String(kind));
    this.#manifests.splice(this.#manifests.indexOf(dependent.manifest), 0, added.manifest);
    this.resources.push(added);
    return added;
  }

  toYaml(): string {
    return joinManifests(this.#manifests.map((manifest) => manifest.text));
  }

  toJson(): string {
    const items = this.#manifests.flatMap(resourcesIn).map((resource) => resource.toObject());
    const exactly = (_key: string, value: unknown): unknown => {
      if (typeof value !== 'bigint') return value;
      throw new UsageError(`${this.file} contains ${value}, which --json would round; leave out --json`);
    };
    return `${JSON.stringify({ apiVersion: 'v1', kind: 'List', items }, exactly, 2)}\n`;
  }
}
