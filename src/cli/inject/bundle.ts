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
  }

  /** The resources of one kind in the same namespace as `neighbour`. */
  beside(neighbour: Resource, kind: string): Resource[] {
    return this.resources.filter((other) => other.kind === kind && other.namespace === neighbour.namespace);
  }

  /**
   * The resource of that kind and name in the namespace of `dependent`. A missing one is added in front of
   * `dependent`, so that kubectl applies it first. One that is there already is the user's to tune.
   */
  ensure(dependent: Resource, name: string, { apiVersion, kind, ...body }: Fields): Resource {
    const existing = this.beside(dependent, String(kind)).find((other) => other.name === name);
    if (existing) return existing;
    const text = writeYaml({ apiVersion, kind, metadata: { name, namespace: dependent.namespace }, ...body });
    const added = new Resource(new Manifest(text, dependent.manifest.origin), []);
    this.#manifests.splice(this.#manifests.indexOf(dependent.manifest), 0, added.manifest);
    this.resources.push(added);
    return added;
  }

  toYaml(): string {
    return joinManifests(this.#manifests.map((manifest) => manifest.text));
  }

  toList(): Fields {
    const items = this.#manifests.flatMap(resourcesIn).map((resource) => resource.get([]));
    return { apiVersion: 'v1', kind: 'List', items };
  }
}
