import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { Bundle, injectSidecars, registerProviders } from '../../src/cli/inject/index.js';
import { inProject, lacks } from '../support/programs.js';
import {
  containersOf,
  listenerOf,
  type Manifest,
  named,
  ofKind,
  parseObjects,
  posternIn,
  render,
  selectedBy,
  workloadsIn,
} from './support/objects.js';
import { validate } from './support/schemas.js';

const SIDECAR = 'k8s';
const ENVOY_FILTER = 'k8s/overlays/envoyfilter';
const SHARED = 'k8s/overlays/shared';
const MESH = 'k8s/mesh';
const EVERY_ADDRESS = '';

const readText = (path: string): string => readFileSync(inProject(path), 'utf8');

describe.skipIf(lacks('kubectl'))('the Kubernetes manifests', () => {
  const rendered: Record<string, Manifest[]> = {};
  let providers: Manifest[];
  const provider = (name: string): Manifest => providers.find((entry) => entry.name === name) ?? {};

  beforeAll(async () => {
    for (const folder of [SIDECAR, ENVOY_FILTER, SHARED, MESH]) rendered[folder] = await render(folder);
    providers = parse(named(rendered[MESH], 'ConfigMap', 'postern-mesh').data.mesh).extensionProviders;
  });

  test.each([SIDECAR, ENVOY_FILTER, SHARED, MESH])(
    '%s fits the Kubernetes and Istio schemas',
    async (folder) => {
      expect(rendered[folder].length).toBeGreaterThan(1);
      for (const object of rendered[folder]) await validate(object);
    },
  );

  test('the schema check notices a wrong value and a misspelt field', async () => {
    const policy = named(rendered[SIDECAR], 'AuthorizationPolicy', 'shop-postern');
    const shop = structuredClone(named(rendered[SIDECAR], 'Deployment', 'shop'));
    shop.spec.template.spec.initContainers[0].startupProbe.periodSecs = 1;
    const withSpec = (spec: object): Manifest => ({ ...policy, spec: { ...policy.spec, ...spec } });
    await expect(validate(withSpec({ action: 'EXTERNAL' }))).rejects.toThrow(/action/);
    await expect(
      validate(withSpec({ rules: [{ to: [{ operation: { notPort: ['1'] } }] }] })),
    ).rejects.toThrow(/notPort/);
    await expect(validate(shop)).rejects.toThrow(/periodSecs/);
  });

  describe.each([SIDECAR, ENVOY_FILTER, SHARED])('%s', (folder) => {
    test('stays in its own namespace, under STRICT mTLS, and holds no Secret', () => {
      const objects = rendered[folder];
      const namespaces = objects.map(({ kind, metadata }) =>
        kind === 'Namespace' ? metadata.name : metadata.namespace,
      );
      expect(new Set(namespaces)).toEqual(new Set(['postern-demo']));
      expect(ofKind(objects, 'PeerAuthentication').map(({ spec }) => spec)).toEqual([
        { mtls: { mode: 'STRICT' } },
      ]);
      expect(ofKind(objects, 'Secret')).toEqual([]);
    });

    test('every pod meets the restricted profile, and every container has resources', () => {
      for (const workload of workloadsIn(rendered[folder])) {
        const pod = workload.spec.template.spec;
        expect(Object.keys(pod).filter((key) => /^host(Network|PID|IPC)$/.test(key))).toEqual([]);
        for (const volume of pod.volumes ?? []) expect(volume.configMap ?? volume.secret).toBeDefined();
        for (const container of containersOf(workload)) {
          const security = { ...pod.securityContext, ...container.securityContext };
          expect(security).toMatchObject({
            runAsNonRoot: true,
            readOnlyRootFilesystem: true,
            allowPrivilegeEscalation: false,
            capabilities: { drop: ['ALL'] },
            seccompProfile: { type: 'RuntimeDefault' },
          });
          expect(security.runAsUser).toBeGreaterThan(0);
          // Istio does not intercept traffic from its own user.
          expect(security.runAsUser === 1337).toBe(container.name === 'istio-proxy');
          expect(container.resources.requests.cpu && container.resources.limits.memory).toBeTruthy();
          expect(container.image).toMatch(/^auto$|:(?!latest)/);
        }
      }
    });

    test('every selector picks exactly one workload, and every Service one of its ports', () => {
      const objects = rendered[folder];
      const selectors = objects.flatMap(
        ({ spec }) =>
          spec?.selector?.matchLabels ??
          spec?.selector ??
          spec?.workloadSelector?.labels ??
          spec?.podSelector?.matchLabels ??
          [],
      );
      expect(selectors.length).toBeGreaterThan(6);
      for (const labels of selectors)
        expect(selectedBy(objects, labels), JSON.stringify(labels)).toHaveLength(1);
      for (const { spec } of ofKind(objects, 'Service')) {
        const ports = containersOf(
          named(objects, 'Deployment', selectedBy(objects, spec.selector)[0]),
        ).flatMap((container) => container.ports.map(({ containerPort }: Manifest) => containerPort));
        for (const { targetPort } of spec.ports) expect(ports).toContain(targetPort);
      }
    });

    test('every account and ConfigMap that a pod needs exists, and no mount misses updates', () => {
      const objects = rendered[folder];
      for (const workload of workloadsIn(objects)) {
        const { serviceAccountName, volumes = [] } = workload.spec.template.spec;
        named(objects, 'ServiceAccount', serviceAccountName);
        for (const { configMap } of volumes) if (configMap) named(objects, 'ConfigMap', configMap.name);
        for (const mount of containersOf(workload).flatMap(({ volumeMounts }) => volumeMounts ?? [])) {
          expect(volumes.map(({ name }: Manifest) => name)).toContain(mount.name);
          expect(mount.subPath).toBeUndefined();
        }
      }
      // With a hash in its name, a change would replace the pods.
      named(objects, 'ConfigMap', 'shop-postern');
    });

    test("only postern's pods reach Redis, at the address in postern.yaml", () => {
      const objects = rendered[folder];
      const [host] = workloadsIn(objects).filter(posternIn);
      const principals = [`cluster.local/ns/postern-demo/sa/${host.spec.template.spec.serviceAccountName}`];
      expect(named(objects, 'AuthorizationPolicy', 'redis').spec.rules).toEqual([
        { from: [{ source: { principals } }] },
      ]);
      const { port } = named(objects, 'Service', 'redis').spec.ports[0];
      const [fromPostern, ...others] = named(objects, 'NetworkPolicy', 'redis').spec.ingress;
      expect(selectedBy(objects, fromPostern.from[0].podSelector.matchLabels)).toEqual([host.metadata.name]);
      expect(fromPostern.ports).toEqual([{ port }]);
      expect(others).toEqual([{ ports: [{ port: 15020 }] }]);
      expect(parse(named(objects, 'ConfigMap', 'shop-postern').data['postern.yaml']).counters.url).toContain(
        `redis:${port}`,
      );
    });

    test("probes and Prometheus go to a listener on the pod's address, behind a native proxy", () => {
      const [host] = workloadsIn(rendered[folder]).filter(posternIn);
      const postern = posternIn(host);
      const health = listenerOf(postern, '--health');
      expect(health.host).toBe(EVERY_ADDRESS);
      for (const kind of ['startup', 'readiness', 'liveness'])
        expect(postern[`${kind}Probe`].httpGet.port).toBe(health.port);
      expect(host.spec.template.metadata.annotations).toMatchObject({
        'prometheus.io/port': String(health.port),
        'sidecar.istio.io/nativeSidecar': 'true',
      });
      // The arguments decide, so postern.yaml must not seem to say otherwise.
      expect(
        parse(named(rendered[folder], 'ConfigMap', 'shop-postern').data['postern.yaml']).server,
      ).toBeUndefined();
    });
  });

  test('providers fail closed, with a 503, within half a second', () => {
    const authorizers = providers.flatMap(({ envoyExtAuthzGrpc }) => envoyExtAuthzGrpc ?? []);
    const closed = expect.objectContaining({ timeout: '0.5s', failOpen: false, statusOnError: '503' });
    expect(authorizers).toEqual([closed, closed]);
  });

  test('Helm and IstioOperator values point istiod at the providers, and set nothing else', () => {
    const values = {
      pilot: { env: { SHARED_MESH_CONFIG: ofKind(rendered[MESH], 'ConfigMap')[0].metadata.name } },
    };
    const operator = parse(readText('k8s/mesh/istio-operator.yaml'));
    expect(parse(readText('k8s/mesh/helm-values.yaml'))).toEqual(values);
    expect(operator).toEqual({
      apiVersion: 'install.istio.io/v1alpha1',
      kind: 'IstioOperator',
      spec: { values },
    });
  });

  test('policy, Telemetry, providers, ServiceEntries and sidecar agree on name, host and port', () => {
    const objects = rendered[SIDECAR];
    const sidecar = posternIn(named(objects, 'Deployment', 'shop'));
    const grpc = listenerOf(sidecar, '--grpc');
    const policy = named(objects, 'AuthorizationPolicy', 'shop-postern').spec;
    const [kept, stream] = named(objects, 'Telemetry', 'shop-postern').spec.accessLogging;
    const anchor = named(rendered[MESH], 'ServiceEntry', 'postern');
    const [host] = anchor.spec.hosts;
    const address = { service: `${anchor.metadata.namespace}/${host}`, port: grpc.port };

    expect(grpc.host).toBe('127.0.0.1');
    expect(sidecar.restartPolicy).toBe('Always');
    expect(provider(policy.provider.name).envoyExtAuthzGrpc).toMatchObject(address);
    expect(provider(stream.providers[0].name).envoyHttpAls).toMatchObject(address);
    expect(kept).toEqual({ providers: [{ name: 'envoy' }] });
    for (const { spec } of [anchor, named(objects, 'ServiceEntry', 'postern')]) {
      expect(spec).toMatchObject({
        hosts: [host],
        resolution: 'STATIC',
        endpoints: [{ address: grpc.host }],
        ports: [{ number: grpc.port, protocol: 'GRPC' }],
      });
    }
    expect(named(objects, 'DestinationRule', 'postern').spec.host).toBe(host);
    expect(policy.rules).toEqual([
      { to: [{ operation: { notPorts: [String(listenerOf(sidecar, '--health').port)] } }] },
    ]);
  });

  test('the policy and the EnvoyFilter leave pods from before the sidecar alone', async () => {
    const before = await render('k8s/demo');
    const policy = named(rendered[SIDECAR], 'AuthorizationPolicy', 'shop-postern').spec.selector.matchLabels;
    const filter = named(rendered[ENVOY_FILTER], 'EnvoyFilter', 'shop-postern').spec.workloadSelector.labels;
    for (const labels of [policy, filter]) expect(selectedBy(before, labels)).toEqual([]);
    expect(named(rendered[SIDECAR], 'Deployment', 'shop').spec.selector).toEqual(
      named(before, 'Deployment', 'shop').spec.selector,
    );
  });

  test('the EnvoyFilter overlay needs no provider, and dials the sidecar on loopback', () => {
    const objects = rendered[ENVOY_FILTER];
    const [{ patch }] = named(objects, 'EnvoyFilter', 'shop-postern').spec.configPatches;
    const { port } = listenerOf(posternIn(named(objects, 'Deployment', 'shop')), '--grpc');
    expect(JSON.stringify(objects.map(({ spec }) => spec))).not.toContain('"provider');
    expect(patch.value.load_assignment.endpoints[0].lb_endpoints[0].endpoint.address.socket_address).toEqual({
      address: '127.0.0.1',
      port_value: port,
    });
  });

  test('the shared Deployment is what its providers name, and only the gateway reaches it or the service', () => {
    const objects = rendered[SHARED];
    const { metadata, spec } = named(objects, 'Service', 'postern');
    const address = {
      service: `${metadata.name}.${metadata.namespace}.svc.cluster.local`,
      port: spec.ports[0].port,
    };
    const deployment = named(objects, 'Deployment', 'postern');
    const policy = named(objects, 'AuthorizationPolicy', 'gateway-postern').spec;
    const logs = named(objects, 'Telemetry', 'gateway-postern').spec.accessLogging[0].providers;
    const gateway = { from: [{ source: { principals: ['cluster.local/ns/postern-demo/sa/gateway'] } }] };
    const healthOnly = {
      to: [{ operation: { ports: [String(listenerOf(posternIn(deployment), '--health').port)] } }],
    };

    expect(provider(policy.provider.name).envoyExtAuthzGrpc).toMatchObject(address);
    expect(provider(logs[1].name).envoyHttpAls).toMatchObject(address);
    expect(named(objects, 'DestinationRule', 'postern').spec.host).toBe(address.service);
    expect(listenerOf(posternIn(deployment), '--grpc')).toEqual({
      host: EVERY_ADDRESS,
      port: spec.ports[0].targetPort,
    });
    expect(selectedBy(objects, policy.selector.matchLabels)).toEqual(['gateway']);
    expect(named(objects, 'AuthorizationPolicy', 'postern').spec.rules).toEqual([gateway, healthOnly]);
    expect(named(objects, 'AuthorizationPolicy', 'shop').spec.rules).toEqual([gateway]);
    expect(named(objects, 'HorizontalPodAutoscaler', 'postern').spec.scaleTargetRef.name).toBe(
      deployment.metadata.name,
    );
    expect(deployment.spec.replicas).toBeUndefined();
  });

  test("the shared Deployment has the sidecar's memory, which has room for the image's heap", () => {
    const sidecar = posternIn(named(rendered[SIDECAR], 'Deployment', 'shop')).resources;
    const shared = posternIn(named(rendered[SHARED], 'Deployment', 'postern')).resources;
    const heapMiB = Number(/max-old-space-size=(\d+)/.exec(readText('Dockerfile'))?.[1]);
    expect([shared.requests.memory, shared.limits]).toEqual([sidecar.requests.memory, sidecar.limits]);
    expect(Number(sidecar.limits.memory.replace(/Mi$/, ''))).toBeGreaterThanOrEqual(heapMiB * 1.5);
  });

  test('`inject` writes the same sidecar and Istio resources as k8s/', () => {
    const bundle = new Bundle(readText('k8s/demo/shop.yaml'), 'shop.yaml');
    injectSidecars(bundle);
    const injected = parseObjects(bundle.toYaml());
    const ours = named(injected, 'Deployment', 'shop').spec.template;
    const demo = structuredClone(named(rendered[SIDECAR], 'Deployment', 'shop').spec.template);
    demo.spec.initContainers[0].envFrom[1].secretRef.optional = true;

    expect(ours.metadata).toEqual(demo.metadata);
    expect(ours.spec.initContainers).toEqual(demo.spec.initContainers);
    expect(new Set(ours.spec.volumes)).toEqual(new Set(demo.spec.volumes));
    for (const kind of ['ServiceEntry', 'DestinationRule', 'AuthorizationPolicy', 'Telemetry']) {
      const [{ metadata, spec }] = ofKind(injected, kind);
      expect(spec).toEqual(named(rendered[SIDECAR], kind, metadata.name).spec);
    }
  });

  test('`inject --mesh` registers the same as k8s/mesh', () => {
    const metadata = { name: 'istio', namespace: 'istio-system' };
    const bundle = new Bundle(
      JSON.stringify({ apiVersion: 'v1', kind: 'ConfigMap', metadata, data: { mesh: '' } }),
      '-',
    );
    registerProviders(bundle, 'postern.postern-demo.svc.cluster.local');
    const objects = parseObjects(bundle.toYaml());
    expect(parse(named(objects, 'ConfigMap', 'istio').data.mesh).extensionProviders).toEqual(providers);
    expect(ofKind(objects, 'ServiceEntry')).toEqual(ofKind(rendered[MESH], 'ServiceEntry'));
  });
});
