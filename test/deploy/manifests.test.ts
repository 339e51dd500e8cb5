import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import {
  Bundle,
  injectSharedPostern,
  injectSidecars,
  registerProviders,
} from '../../src/cli/inject/index.js';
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
import { lacksSchemas, validate } from './support/schemas.js';

const SIDECAR = 'k8s';
const ENVOY_FILTER = 'k8s/overlays/envoyfilter';
const SHARED = 'k8s/overlays/shared';
const GATEWAY_API = 'k8s/overlays/gateway-api';
const AMBIENT = 'k8s/overlays/ambient';
const ENVOY_GATEWAY = 'k8s/overlays/envoy-gateway';
const WITH_ISTIO = [SIDECAR, ENVOY_FILTER, SHARED, GATEWAY_API, AMBIENT];
const CONSOLE = 'k8s/console';
const MESH = 'k8s/mesh';
const EVERY_ADDRESS = '';

const readText = (path: string): string => readFileSync(inProject(path), 'utf8');

describe.skipIf(lacks('kubectl') || lacksSchemas)('the Kubernetes manifests', () => {
  const rendered: Record<string, Manifest[]> = {};
  let providers: Manifest[];
  const provider = (name: string): Manifest => providers.find((entry) => entry.name === name) ?? {};

  beforeAll(async () => {
    for (const folder of [...WITH_ISTIO, ENVOY_GATEWAY, CONSOLE, MESH])
      rendered[folder] = await render(folder);
    providers = parse(named(rendered[MESH], 'ConfigMap', 'postern-mesh').data.mesh).extensionProviders;
  });

  test.each([...WITH_ISTIO, ENVOY_GATEWAY, CONSOLE, MESH])(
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
    const security = structuredClone(named(rendered[ENVOY_GATEWAY], 'SecurityPolicy', 'edge-postern'));
    security.spec.extAuth.grpc.backendSettings.circuitBreaker.maxRequests = 1;
    await expect(validate(security)).rejects.toThrow(/maxRequests/);
  });

  describe.each([...WITH_ISTIO, ENVOY_GATEWAY])('%s', (folder) => {
    const hasIstio = WITH_ISTIO.includes(folder);

    test('stays in its own namespace, under STRICT mTLS if in a mesh, and holds no Secret', () => {
      const objects = rendered[folder];
      const namespaces = objects.map(({ kind, metadata }) =>
        kind === 'Namespace' ? metadata.name : metadata.namespace,
      );
      expect(new Set(namespaces)).toEqual(new Set(['postern-demo']));
      expect(ofKind(objects, 'PeerAuthentication').map(({ spec }) => spec)).toEqual(
        hasIstio ? [{ mtls: { mode: 'STRICT' } }] : [],
      );
      expect(ofKind(objects, 'Secret')).toEqual([]);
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
      if (hasIstio) {
        expect(named(objects, 'AuthorizationPolicy', 'redis').spec.rules).toEqual([
          { from: [{ source: { principals } }] },
        ]);
      }
      const { port } = named(objects, 'Service', 'redis').spec.ports[0];
      const [fromPostern, ...others] = named(objects, 'NetworkPolicy', 'redis').spec.ingress;
      expect(selectedBy(objects, fromPostern.from[0].podSelector.matchLabels)).toEqual([host.metadata.name]);
      const probes = { from: [{ ipBlock: { cidr: '169.254.7.127/32' } }] };
      expect(fromPostern.ports).toEqual(folder === AMBIENT ? [{ port }, { port: 15008 }] : [{ port }]);
      expect(others).toEqual([folder === AMBIENT ? probes : { ports: [{ port: 15020 }] }]);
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

  test.each([...WITH_ISTIO, ENVOY_GATEWAY, CONSOLE])(
    'in %s every pod meets the restricted profile, and has resources',
    (folder) => {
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
    },
  );

  test("the console's names and ports agree, and the mesh reaches only its health port", () => {
    const objects = rendered[CONSOLE];
    const { spec } = named(objects, 'Deployment', 'postern-console');
    const container = spec.template.spec.containers[0];
    const service = named(objects, 'Service', 'postern-console').spec;
    const policy = named(objects, 'AuthorizationPolicy', 'postern-console').spec;
    const { data } = named(objects, 'ConfigMap', spec.template.spec.volumes[0].configMap.name);
    const { port } = listenerOf(container, '--health');

    named(objects, 'ServiceAccount', spec.template.spec.serviceAccountName);
    for (const labels of [service.selector, policy.selector.matchLabels])
      expect(selectedBy(objects, labels)).toEqual(['postern-console']);
    expect(parse(data['postern.yaml']).api.listen).toBe(`:${service.ports[0].targetPort}`);
    for (const kind of ['startup', 'readiness', 'liveness'])
      expect(container[`${kind}Probe`].httpGet.port).toBe(port);
    expect(policy).toMatchObject({
      action: 'ALLOW',
      rules: [{ to: [{ operation: { ports: [String(port)] } }] }],
    });
    expect(ofKind(objects, 'PeerAuthentication')[0].spec).toEqual({ mtls: { mode: 'STRICT' } });
  });

  test('providers fail closed, with a 503, within half a second', () => {
    const authorizers = providers.flatMap(({ envoyExtAuthzGrpc }) => envoyExtAuthzGrpc ?? []);
    const closed = expect.objectContaining({ timeout: '0.5s', failOpen: false, statusOnError: '503' });
    expect(authorizers).toEqual([closed, closed, closed, closed]);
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

  describe.each([
    { folder: GATEWAY_API, role: 'gateway', name: 'edge', account: 'edge-istio' },
    { folder: AMBIENT, role: 'waypoint', name: 'waypoint', account: 'waypoint' },
  ] as const)('$folder', ({ folder, role, name, account }) => {
    test(`its ${role} asks the shared Deployment, and no other caller reaches that or the service`, () => {
      const objects = rendered[folder];
      const policyOf = (policy: string): Manifest => named(objects, 'AuthorizationPolicy', policy).spec;
      const custom = policyOf(`${name}-postern`);
      const telemetry = named(objects, 'Telemetry', `${name}-postern`).spec;
      const address = { service: named(objects, 'DestinationRule', 'postern').spec.host, port: 9191 };
      const [target] = custom.targetRefs;

      expect(named(objects, target.kind, target.name).apiVersion).toBe(`${target.group}/v1`);
      expect(provider(custom.provider.name).envoyExtAuthzGrpc).toMatchObject(address);
      expect(provider(telemetry.accessLogging[1].providers[0].name).envoyHttpAls).toMatchObject(address);
      for (const [policy, workload] of [
        [`${name}-postern-deny`, 'postern'],
        ['shop-postern-bypass', 'shop'],
      ]) {
        const { selector, action, rules } = policyOf(policy);
        expect([action, ...selectedBy(objects, selector.matchLabels)]).toEqual(['DENY', workload]);
        expect(rules[0].from).toEqual([{ source: { notServiceAccounts: [`postern-demo/${account}`] } }]);
      }
    });

    test(`\`inject --${role}\` writes the same`, () => {
      const objects = rendered[folder];
      const own = [
        named(objects, 'Deployment', 'shop'),
        { ...named(objects, 'Service', 'shop'), metadata: { name: 'shop' } },
      ];
      const bundle = new Bundle(own.map((object) => JSON.stringify(object)).join(''), 'shop.yaml');
      injectSharedPostern(bundle, { role, name });
      const injected = parseObjects(bundle.toYaml());
      const specOf = ({ spec: { selector, scaleTargetRef, host, ...rest } }: Manifest): object => rest;

      for (const object of injected.filter(({ kind }) => !['Deployment', 'ServiceAccount'].includes(kind))) {
        const { kind, metadata } = object;
        const isPosterns =
          metadata.name === `${name}-postern` && !['AuthorizationPolicy', 'Telemetry'].includes(kind);
        const shipped = named(objects, kind, isPosterns ? 'postern' : metadata.name);
        expect([specOf(object), metadata.labels], kind).toEqual([specOf(shipped), shipped.metadata.labels]);
      }
      const { env, envFrom, image, securityContext, volumeMounts, args, ...same } = posternIn(
        named(objects, 'Deployment', 'postern'),
      );
      expect(posternIn(named(injected, 'Deployment', `${name}-postern`))).toMatchObject(same);
    });
  });

  test('in ambient mode no pod gets a sidecar, and only the service uses the waypoint', () => {
    const objects = rendered[AMBIENT];
    const labels = objects.flatMap((object) => [
      object.metadata.labels,
      object.spec?.template?.metadata.labels,
    ]);
    expect(JSON.stringify(labels)).not.toMatch(/istio-injection|inject":"true/);
    expect(named(objects, 'Namespace', 'postern-demo').metadata.labels['istio.io/dataplane-mode']).toBe(
      'ambient',
    );
    const users = objects.filter(({ metadata }) => metadata.labels?.['istio.io/use-waypoint'] === 'waypoint');
    expect(users).toEqual([named(objects, 'Service', 'shop')]);
  });

  test.each([GATEWAY_API, ENVOY_GATEWAY])(
    'the route of %s leads from its gateway to the service',
    (folder) => {
      const { parentRefs, rules } = named(rendered[folder], 'HTTPRoute', 'shop').spec;
      const [{ name, port }] = rules[0].backendRefs;
      named(rendered[folder], 'Gateway', parentRefs[0].name);
      expect(named(rendered[folder], 'Service', name).spec.ports[0].port).toBe(port);
    },
  );

  test("Envoy Gateway's policy asks the shared Deployment, fails closed, and needs no Istio", () => {
    const objects = rendered[ENVOY_GATEWAY];
    const { targetRefs, extAuth } = named(objects, 'SecurityPolicy', 'edge-postern').spec;
    const [{ name, port }] = extAuth.grpc.backendRefs;
    const gateway = named(objects, targetRefs[0].kind, targetRefs[0].name).metadata;

    expect(objects.filter(({ apiVersion }) => apiVersion.includes('istio'))).toEqual([]);
    expect(extAuth).toMatchObject({ failOpen: false, timeout: '500ms' });
    expect(named(objects, 'Service', name).spec.ports[0].port).toBe(port);
    for (const [workload, open] of [
      ['postern', [{ ports: [{ port: 9192 }] }]],
      ['shop', []],
    ] as const) {
      const [{ from }, ...others] = named(objects, 'NetworkPolicy', workload).spec.ingress;
      expect(from.map(({ podSelector }: Manifest) => podSelector.matchLabels)).toEqual([
        {
          'gateway.envoyproxy.io/owning-gateway-namespace': gateway.namespace,
          'gateway.envoyproxy.io/owning-gateway-name': gateway.name,
        },
      ]);
      expect(others).toEqual(open);
    }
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
