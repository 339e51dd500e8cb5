import { UsageError } from '../../common/errors.js';
import type { Bundle } from './bundle.js';
import { addConfigMap } from './config-map.js';
import { addIstioResources, type IstioOptions } from './istio.js';
import type { PodFiles } from './pod-files.js';
import type { Resource } from './resource.js';
import { addSidecar, WORKLOAD_KINDS } from './workload.js';

export { Bundle } from './bundle.js';
export { readPodFiles } from './pod-files.js';
export { registerProviders } from './providers.js';

export interface InjectOptions extends IstioOptions {
  readonly image?: string;
  /** The names of the workloads to protect; by default all. */
  readonly only?: readonly string[];
  readonly files?: PodFiles;
}

function chooseWorkloads({ file, resources }: Bundle, only: readonly string[] | undefined): Resource[] {
  const workloads = resources.filter((resource) => WORKLOAD_KINDS.includes(resource.kind));
  if (workloads.length === 0) {
    const kinds = [...new Set(resources.map((resource) => resource.kind))];
    const found = kinds.length > 0 ? `only ${kinds.join(', ')}` : 'nor any other Kubernetes object';
    throw new UsageError(`${file} has no Deployment, StatefulSet or DaemonSet, ${found}`);
  }
  const names = workloads.map((workload) => workload.name);
  const unknown = only?.find((name) => !names.includes(name));
  if (unknown !== undefined)
    throw new UsageError(`${file} has no workload named ${unknown}; it has ${names.join(', ')}`);
  return workloads.filter((workload) => !only || only.includes(workload.name ?? ''));
}

/** Gives each chosen workload the sidecar and its Istio resources. Throws a UsageError if one cannot have them. */
export function injectSidecars(bundle: Bundle, options: InjectOptions = {}): void {
  const workloads = chooseWorkloads(bundle, options.only);
  for (const workload of workloads) {
    const name = addSidecar(bundle, workload, options.image);
    addConfigMap(bundle, workload, name, options.files);
    addIstioResources({ bundle, workload, name }, options);
  }
  for (const other of bundle.resources) {
    const hasPods = other.kind === 'Pod' || other.get(['spec', 'template', 'spec', 'containers']);
    if (hasPods && ![...WORKLOAD_KINDS, 'Job'].includes(other.kind)) {
      bundle.notes.add(`${other.title} is not protected: only ${WORKLOAD_KINDS.join(', ')} get the sidecar.`);
    }
  }
  if (workloads.length > 1 && !options.only) {
    const titles = workloads.map((workload) => workload.title).join(', ');
    bundle.notes.add(
      `Protecting ${titles}. postern refuses traffic that is not HTTP or gRPC: leave a database out with --only or --skip-port.`,
    );
  }
}
