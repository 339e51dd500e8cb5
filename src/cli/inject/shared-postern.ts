// postern as a Deployment of its own. k8s/components/shared is the same with reasons, and a test compares them.
import type { Bundle } from './bundle.js';
import { DATA_PLANE, ISTIO_INJECT, NATIVE_PROXY } from './data-plane.js';
import { CONTAINER, companionName, DEFAULT_IMAGE, GRPC_PORT, SHARED_LABEL, USE_WAYPOINT } from './names.js';
import { posternPath } from './pod.js';
import type { Fields, Resource } from './resource.js';
import { METRICS_ANNOTATIONS, sharedContainer, sidecarVolumes } from './sidecar.js';

interface Placement {
  /** The name of the Gateway whose proxies ask it. */
  readonly gateway: string;
  readonly namespace: string | undefined;
  readonly ambient: boolean;
  readonly image: string | undefined;
}

/** A waypoint that checked postern's own traffic would ask postern about each Check. */
const NO_WAYPOINT = { [USE_WAYPOINT]: 'none' };

function deploymentSpec({ gateway, ambient }: Placement): Fields {
  const selector = { matchLabels: { [SHARED_LABEL]: gateway } };
  const dataPlane = ambient
    ? { [DATA_PLANE]: 'ambient', [ISTIO_INJECT]: 'false', ...NO_WAYPOINT }
    : { [ISTIO_INJECT]: 'true' };
  return {
    strategy: { rollingUpdate: { maxUnavailable: 0 } },
    selector,
    template: {
      metadata: {
        labels: { ...selector.matchLabels, ...dataPlane },
        annotations: { [NATIVE_PROXY]: 'true', ...METRICS_ANNOTATIONS },
      },
      spec: {
        serviceAccountName: companionName(gateway),
        automountServiceAccountToken: false,
        enableServiceLinks: false,
        topologySpreadConstraints: [
          {
            maxSkew: 1,
            topologyKey: 'kubernetes.io/hostname',
            whenUnsatisfiable: 'ScheduleAnyway',
            labelSelector: selector,
          },
        ],
        containers: [sharedContainer(gateway, DEFAULT_IMAGE)],
        volumes: sidecarVolumes(gateway),
      },
    },
  };
}

/** Adds the Deployment and what belongs to it in front of `dependent`, and gives the Deployment. */
export function addSharedPostern(bundle: Bundle, dependent: Resource, placement: Placement): Resource {
  const { gateway, namespace, image } = placement;
  const name = companionName(gateway);
  const labels = { [SHARED_LABEL]: gateway };
  const fields = { apiVersion: 'apps/v1', kind: 'Deployment', spec: deploymentSpec(placement) };
  const deployment = bundle.ensure(dependent, name, fields, namespace);
  const container = posternPath(deployment);
  if (!container || deployment.get(['spec', 'template', 'metadata', 'labels', SHARED_LABEL]) !== gateway)
    throw deployment.error('postern needs this name for its shared Deployment');
  if (image) deployment.set([...container, 'image'], image);

  const add = (apiVersion: string, kind: string, spec?: Fields): Resource =>
    bundle.ensure(deployment, name, { apiVersion, kind, spec });
  add('v1', 'ServiceAccount');
  const service = add('v1', 'Service', {
    selector: labels,
    ports: [{ name: 'grpc', port: GRPC_PORT, targetPort: GRPC_PORT }],
  });
  service.set(['metadata', 'labels', USE_WAYPOINT], NO_WAYPOINT[USE_WAYPOINT]);
  add('policy/v1', 'PodDisruptionBudget', { maxUnavailable: 1, selector: { matchLabels: labels } });
  const cpu = { name: 'cpu', container: CONTAINER, target: { type: 'Utilization', averageUtilization: 80 } };
  add('autoscaling/v2', 'HorizontalPodAutoscaler', {
    scaleTargetRef: { apiVersion: 'apps/v1', kind: 'Deployment', name },
    minReplicas: 2,
    maxReplicas: 10,
    metrics: [{ type: 'ContainerResource', containerResource: cpu }],
  });
  return deployment;
}
