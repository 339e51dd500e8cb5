import { UsageError } from '../../common/errors.js';
import type { Bundle } from './bundle.js';
import { SHARED_LABEL } from './names.js';
import { CONTAINERS, POD_LABELS } from './pod.js';
import type { Resource } from './resource.js';

const KINDS = ['Deployment', 'StatefulSet', 'DaemonSet', 'Rollout'];
const KINDS_IN_WORDS = 'Deployment, StatefulSet, DaemonSet or Rollout';

/** An Argo Rollout may take its pods from a Deployment. */
const borrowedBy = (resource: Resource): unknown => resource.get(['spec', 'workloadRef', 'name']);

function noteOthers(bundle: Bundle): void {
  for (const other of bundle.resources) {
    const hasPods = other.kind === 'Pod' || other.get(CONTAINERS);
    if (hasPods && ![...KINDS, 'Job'].includes(other.kind))
      bundle.notes.add(`${other.title} is not protected: only a ${KINDS_IN_WORDS} can be.`);
    const source = borrowedBy(other);
    if (source && !bundle.near(other, 'Deployment').some(({ name }) => name === source))
      bundle.notes.add(`${other.title} is not protected: pass the Deployment ${source}, which has its pods.`);
  }
}

/** Also notes what has pods and is left out. */
export function chooseWorkloads(bundle: Bundle, only: readonly string[] | undefined): Resource[] {
  const { file, resources } = bundle;
  const workloads = resources.filter(
    (resource) =>
      KINDS.includes(resource.kind) && !borrowedBy(resource) && !(SHARED_LABEL in resource.map(POD_LABELS)),
  );
  if (workloads.length === 0) {
    const borrower = resources.find(borrowedBy);
    if (borrower) throw borrower.error(`pass the Deployment ${borrowedBy(borrower)}, which has its pods`);
    const kinds = [...new Set(resources.map((resource) => resource.kind))];
    const found = kinds.length > 0 ? `only ${kinds.join(', ')}` : 'nor any other Kubernetes object';
    throw new UsageError(`${file} has no ${KINDS_IN_WORDS}, ${found}`);
  }
  const names = workloads.map((workload) => workload.name);
  const unknown = only?.find((name) => !names.includes(name));
  if (unknown !== undefined)
    throw new UsageError(`${file} has no workload named ${unknown}; it has ${names.join(', ')}`);
  noteOthers(bundle);
  if (workloads.length > 1 && !only) {
    const titles = workloads.map((workload) => workload.title).join(', ');
    bundle.notes.add(
      `Protecting ${titles}. postern refuses traffic that is not HTTP or gRPC: leave a database out with --only or --skip-port.`,
    );
  }
  return workloads.filter((workload) => !only || only.includes(workload.name ?? ''));
}
