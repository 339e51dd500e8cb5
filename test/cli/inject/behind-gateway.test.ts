import { describe, expect, test } from 'vitest';
import { type Manifest, named, ofKind, posternIn, selectedBy } from '../../deploy/support/objects.js';
import { lacksSchemas, validate } from '../../deploy/support/schemas.js';
import { filesOf, HTTP, inject, object, service, shop } from './samples.js';

const WAYPOINT = { role: 'waypoint', name: 'edge' } as const;
const GATEWAY = { role: 'gateway', name: 'edge' } as const;
const APP = [shop(), service([HTTP])];

const gateway = (gatewayClassName: string | undefined, metadata?: object): Manifest =>
  object('Gateway', 'edge', { gatewayClassName }, metadata);
const rulesOf = (objects: Manifest[], name: string): Manifest[] =>
  named(objects, 'AuthorizationPolicy', name).spec.rules;
const allBut = (...notServiceAccounts: string[]): object => ({ from: [{ source: { notServiceAccounts } }] });
const podLabelsOf = (objects: Manifest[], name: string): object =>
  named(objects, 'Deployment', name).spec.template.metadata.labels;

describe.each([
  [WAYPOINT, 'retail/edge'],
  [GATEWAY, 'retail/edge-istio'],
])('a shared postern for a $role', (choice, account) => {
  const options = {
    image: 'postern:7',
    skipPorts: [9090],
    maxChecks: 9,
    provider: 'postern-retail',
    body: true,
  };
  const input = [shop(), service([HTTP, { name: 'tcp', port: 7000 }])];

  test.skipIf(lacksSchemas)('fits the schemas, and each selector picks one workload', async () => {
    const { objects } = inject(input, { ...options, files: filesOf({ version: 1 }) }, choice);
    for (const each of objects) {
      await validate(each);
      expect(each.metadata.namespace).toBe('retail');
      const selector = each.spec?.selector?.matchLabels ?? each.spec?.selector;
      if (selector) expect(selectedBy(objects, selector)).toHaveLength(1);
    }
    expect(posternIn(named(objects, 'Deployment', 'shop'))).toBeUndefined();
    expect(posternIn(named(objects, 'Deployment', 'edge-postern'))).toMatchObject({
      image: 'postern:7',
      args: ['serve', '-c', '/etc/postern/0.yaml', '--grpc', ':9191', '--health', ':9192'],
    });
  });

  test('is asked about everything, and no other caller reaches it or the service', () => {
    const { objects, notes } = inject(input, options, choice);
    expect(named(objects, 'AuthorizationPolicy', 'edge-postern').spec).toEqual({
      targetRefs: [{ group: 'gateway.networking.k8s.io', kind: 'Gateway', name: 'edge' }],
      action: 'CUSTOM',
      provider: { name: 'postern-retail-body' },
      rules: [{}],
    });
    const except = (port: string): object[] => [
      { ...allBut(account), to: [{ operation: { notPorts: [port] } }] },
    ];
    expect(rulesOf(objects, 'shop-postern-bypass')).toEqual(except('9090'));
    expect(rulesOf(objects, 'edge-postern-deny')).toEqual(except('9192'));
    expect(rulesOf(objects, 'shop-postern-tcp')).toEqual([{ to: [{ operation: { ports: ['7000'] } }] }]);
    expect(notes).toContain(
      'inject --mesh --shared edge-postern.retail.svc.cluster.local --provider postern-retail',
    );
  });

  test('changes nothing the second time, and keeps an account that the user has admitted', () => {
    const { text } = inject(input, options, choice);
    const tuned = text.replace(/(notServiceAccounts:\n( +)- .*\n)/g, '$1$2- jobs/backup\n');
    expect(tuned).not.toBe(text);
    expect(inject(tuned, {}, choice).text).toBe(tuned);
  });
});

test('another --provider replaces the earlier one, in the access log too', () => {
  const { text } = inject(inject(APP, {}, GATEWAY).text, { provider: 'postern-retail' }, GATEWAY);
  expect(text.match(/name: (?:postern-(?:shared|retail).*|envoy)/g)).toEqual([
    'name: postern-retail',
    'name: envoy',
    'name: postern-retail-log',
  ]);
});

describe('a waypoint', () => {
  test('gets the traffic of the Services, but not that of postern or of skipped ports', () => {
    const metrics = { name: 'http-metrics', port: 9090 };
    const { objects, notes } = inject(
      [...APP, service([metrics], {}, 'metrics'), service([HTTP, metrics], { clusterIP: 'None' }, 'peers')],
      { skipPorts: [9090] },
      WAYPOINT,
    );
    const used = ofKind(objects, 'Service').map(({ metadata }) => [
      metadata.name,
      metadata.labels['istio.io/use-waypoint'],
    ]);
    expect(Object.fromEntries(used)).toEqual({
      shop: 'edge',
      metrics: 'none',
      peers: 'edge',
      'edge-postern': 'none',
    });
    for (const name of ['shop', 'edge-postern'])
      expect(podLabelsOf(objects, name)).toMatchObject({ 'istio.io/dataplane-mode': 'ambient' });
    expect(notes).toMatch(/still checks port 9090 of Service peers.*\nService peers is headless/);
  });

  test('that the file has is told to name the caller, and is not doubled', () => {
    const { objects } = inject([...APP, gateway('istio-waypoint')], {}, WAYPOINT);
    expect(named(objects, 'Gateway', 'edge').spec.infrastructure.annotations).toEqual({
      'ambient.istio.io/xfcc-include-client-identity': 'true',
    });
  });

  test('names a missing Service, and an ALLOW policy that would cut it off', () => {
    const { notes } = inject([shop(), object('AuthorizationPolicy', 'allow-nothing', {})], {}, WAYPOINT);
    expect(notes).toContain('Label its Service istio.io/use-waypoint=edge');
    expect(notes).toMatch(
      /AuthorizationPolicy allow-nothing .* must admit the service account retail\/edge\./,
    );
  });
});

describe('a gateway', () => {
  const route = object('HTTPRoute', 'shop', { parentRefs: [{ name: 'edge', namespace: 'ingress' }] });

  test.each([
    ['the option', APP, { ...GATEWAY, namespace: 'ingress' }],
    ['a route', [...APP, route], GATEWAY],
    ['the Gateway', [...APP, gateway('istio', { namespace: 'ingress' })], GATEWAY],
  ])('has postern and its policy in the namespace that %s names', (_name, input, choice) => {
    const { objects } = inject(input, {}, choice);
    const namespaces = objects
      .filter(({ metadata }) => metadata.name.startsWith('edge-'))
      .map(({ metadata }) => metadata.namespace);
    expect(new Set(namespaces)).toEqual(new Set(['ingress']));
    expect(named(objects, 'AuthorizationPolicy', 'shop-postern-bypass')).toMatchObject({
      metadata: { namespace: 'retail' },
      spec: { rules: [allBut('ingress/edge-istio')] },
    });
  });

  test('may have an account of its own', () => {
    const own = gateway('istio', { annotations: { 'gateway.istio.io/service-account': 'door' } });
    expect(rulesOf(inject([...APP, own], {}, GATEWAY).objects, 'shop-postern-bypass')).toEqual([
      allBut('retail/door'),
    ]);
  });

  test('puts the pods in the mesh, since only the mesh enforces the policies', () => {
    const ambient = {
      kind: 'Namespace',
      metadata: { name: 'retail', labels: { 'istio.io/dataplane-mode': 'ambient' } },
    };
    expect(podLabelsOf(inject(APP, {}, GATEWAY).objects, 'shop')).toMatchObject({
      'sidecar.istio.io/inject': 'true',
    });
    expect(podLabelsOf(inject([ambient, ...APP], {}, GATEWAY).objects, 'shop')).toEqual({
      app: 'shop',
      'postern/protected': 'shop',
      'istio.io/dataplane-mode': 'ambient',
    });
  });
});

const rival = object('AuthorizationPolicy', 'opa', {
  targetRefs: [{ kind: 'Service', name: 'shop' }],
  action: 'CUSTOM',
  provider: { name: 'opa' },
});

test.each([
  [[...APP, gateway('eg')], GATEWAY, 'gatewayClassName: istio'],
  [[...APP, gateway(undefined)], GATEWAY, 'needs a Gateway API gateway'],
  [[...APP, gateway('istio')], WAYPOINT, 'gatewayClassName: istio-waypoint'],
  [[...APP, rival], WAYPOINT, 'provider opa'],
  [[shop({ labels: { 'istio.io/dataplane-mode': 'none' } })], WAYPOINT, 'outside the mesh'],
  [[shop({ labels: { 'sidecar.istio.io/inject': 'false' } })], GATEWAY, 'without a proxy'],
  [[shop({ labels: { 'postern/sidecar': 'shop' } })], GATEWAY, 'has postern as a sidecar'],
  [
    [shop(), { ...shop(), metadata: { name: 'b', namespace: 'billing' } }],
    WAYPOINT,
    'namespaces retail, billing',
  ],
  [[{ ...shop(), metadata: { name: 'edge-postern' } }], GATEWAY, 'needs this name'],
])('names the cause when it cannot (%#)', (input, choice, cause) => {
  expect(() => inject(input, {}, choice)).toThrow(cause);
});
