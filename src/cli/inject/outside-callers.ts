// Callers without a mesh identity, which the policies cut off.
import { isMap } from '../../common/values.js';
import type { Bundle } from './bundle.js';
import { containersOf, hasLabels, POD_LABELS, portsOf } from './pod.js';
import type { Port } from './ports.js';
import type { Resource } from './resource.js';
import type { Scope } from './scope.js';

/** Kinds that make something outside the mesh call a Service, and what that is. */
const CALLERS: Readonly<Record<string, string>> = {
  Ingress: 'its controller',
  Route: "OpenShift's router",
  APIService: 'the API server',
  MutatingWebhookConfiguration: 'the API server',
  ValidatingWebhookConfiguration: 'the API server',
};

/** Each of those kinds names a Service in one of these ways. */
function namesService(value: unknown, service: Resource): boolean {
  if (Array.isArray(value)) return value.some((item) => namesService(item, service));
  if (!isMap(value)) return false;
  const named = [value.service, value.to].filter(isMap).map(({ name }) => name);
  return [...named, value.serviceName].includes(service.name) || namesService(Object.values(value), service);
}

/** The Gateways in the file that are not Istio's, and that a route leads from to this Service. */
function otherGatewaysOf(bundle: Bundle, service: Resource): Resource[] {
  const leadsToService = (route: Resource): boolean =>
    route
      .list(['spec', 'rules'])
      .flatMap((_rule, index) => route.list(['spec', 'rules', index, 'backendRefs']))
      .some(({ name }) => name === service.name);
  const parents = ['HTTPRoute', 'GRPCRoute']
    .flatMap((kind) => bundle.near(service, kind).filter(leadsToService))
    .flatMap((route) => route.list(['spec', 'parentRefs']).map(({ name }) => name));
  return bundle.resources.filter(
    (other) =>
      other.kind === 'Gateway' &&
      parents.includes(other.name) &&
      !String(other.get(['spec', 'gatewayClassName']) ?? 'istio').startsWith('istio'),
  );
}

function* outsideCallers({ bundle, workload }: Scope, services: readonly Resource[]): Generator<string> {
  const scrapes = (kind: string, labels: Record<string, unknown>): string[] =>
    bundle.resources
      .filter(
        (other) => other.kind === kind && hasLabels(labels, other.map(['spec', 'selector', 'matchLabels'])),
      )
      .map((monitor) => `${monitor.title} makes Prometheus call it`);
  for (const service of services) {
    const type = service.get(['spec', 'type']);
    if (type === 'LoadBalancer' || type === 'NodePort') yield `${service.title} is a ${type}`;
    if (service.get(['spec', 'externalIPs', 0])) yield `${service.title} has externalIPs`;
    for (const other of bundle.resources) {
      const isElsewhere = other.namespace && service.namespace && other.namespace !== service.namespace;
      if (Object.hasOwn(CALLERS, other.kind) && !isElsewhere && namesService(other.get([]), service))
        yield `${other.title} makes ${CALLERS[other.kind]} call ${service.title}`;
    }
    for (const { title } of otherGatewaysOf(bundle, service))
      yield `${title} is not Istio's, and calls ${service.title}`;
    yield* scrapes('ServiceMonitor', service.map(['metadata', 'labels']));
  }
  yield* scrapes('PodMonitor', workload.map(POD_LABELS));
  for (const { hostPort } of containersOf(workload).flatMap(portsOf))
    if (hostPort) yield `it has hostPort ${hostPort}`;
}

export function noteOutsideCallers(scope: Scope, ports: readonly Port[], remedy: string): void {
  const services = new Set(ports.flatMap(({ service }) => service ?? []));
  const callers = [...outsideCallers(scope, [...services])];
  if (callers.length > 0)
    scope.bundle.notes.add(
      `${scope.title} will refuse callers from outside the mesh, but ${callers.join(', and ')}. ${remedy}`,
    );
}
