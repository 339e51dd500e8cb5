// Where things are in a workload's pod template.
import { isMap } from '../../common/values.js';
import type { Bundle } from './bundle.js';
import { CONTAINER } from './names.js';
import type { Fields, Resource } from './resource.js';
import type { Path } from './tree-edit.js';

export const POD = ['spec', 'template'];
export const POD_LABELS = [...POD, 'metadata', 'labels'];
export const POD_ANNOTATIONS = [...POD, 'metadata', 'annotations'];
export const CONTAINERS = [...POD, 'spec', 'containers'];
export const INIT_CONTAINERS = [...POD, 'spec', 'initContainers'];
export const VOLUMES = [...POD, 'spec', 'volumes'];

export const containersOf = (workload: Resource): Fields[] => [
  ...workload.list(CONTAINERS),
  ...workload.list(INIT_CONTAINERS),
];

export const portsOf = ({ ports }: Fields): Fields[] => (Array.isArray(ports) ? ports.filter(isMap) : []);

/** postern is an init container as a sidecar, and a regular one in a shared Deployment. */
export function posternPath(workload: Resource): Path | undefined {
  for (const list of [INIT_CONTAINERS, CONTAINERS]) {
    const index = workload.list(list).findIndex(({ name }) => name === CONTAINER);
    if (index >= 0) return [...list, index];
  }
  return undefined;
}

/** An empty selector picks nothing here: what it means depends on the kind. */
export function hasLabels(labels: Fields, selector: Fields): boolean {
  const wanted = Object.entries(selector);
  return wanted.length > 0 && wanted.every(([key, value]) => labels[key] === value);
}

export function servicesOf(bundle: Bundle, workload: Resource): Resource[] {
  const labels = workload.map(POD_LABELS);
  return bundle
    .near(workload, 'Service')
    .filter((service) => hasLabels(labels, service.map(['spec', 'selector'])));
}
