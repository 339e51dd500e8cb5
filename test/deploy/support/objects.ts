import { parseAllDocuments } from 'yaml';
import { outputOf } from '../../support/child.js';
import { inProject, programPath } from '../../support/programs.js';

// biome-ignore lint/suspicious/noExplicitAny: the schemas, not the compiler, check these
export type Manifest = Record<string, any>;

export function parseObjects(text: string): Manifest[] {
  return parseAllDocuments(text, { merge: true })
    .map((document) => {
      if (document.errors[0]) throw document.errors[0];
      return document.toJS();
    })
    .filter(Boolean);
}

/** What `kubectl apply -k` would send. */
export async function render(folder: string): Promise<Manifest[]> {
  return parseObjects(await outputOf(programPath('kubectl'), ['kustomize', inProject(folder)]));
}

export const ofKind = (objects: Manifest[], kind: string): Manifest[] =>
  objects.filter((object) => object.kind === kind);

export function named(objects: Manifest[], kind: string, name: string): Manifest {
  const [found, ...others] = ofKind(objects, kind).filter((object) => object.metadata.name === name);
  if (!found || others.length > 0) throw new Error(`expected exactly one ${kind} named ${name}`);
  return found;
}

export const workloadsIn = (objects: Manifest[]): Manifest[] =>
  objects.filter((object) => object.spec?.template);

export function containersOf(workload: Manifest): Manifest[] {
  const { initContainers = [], containers } = workload.spec.template.spec;
  return [...initContainers, ...containers];
}

export const posternIn = (workload: Manifest): Manifest | undefined =>
  containersOf(workload).find(({ name }) => name === 'postern');

/** The names of the workloads whose pods have all these labels. */
export function selectedBy(objects: Manifest[], labels: Record<string, string>): string[] {
  return workloadsIn(objects)
    .filter(({ spec }) =>
      Object.entries(labels).every(([key, value]) => spec.template.metadata.labels[key] === value),
    )
    .map(({ metadata }) => metadata.name);
}

export function listenerOf(container: Manifest, flag: '--grpc' | '--health'): { host: string; port: number } {
  const [host, port] = container.args[container.args.indexOf(flag) + 1].split(':');
  return { host, port: Number(port) };
}
