// What else in a file would be left open or cut off by the sidecar.
import { describe, expect, test } from 'vitest';
import { type Manifest, named, ofKind, posternIn } from '../../deploy/support/objects.js';
import { filesOf, HTTP, inject, object, service, shop } from './samples.js';

const denied = ({ objects }: { objects: Manifest[] }): unknown[] =>
  ofKind(objects, 'AuthorizationPolicy')
    .filter(({ spec }) => spec.action === 'DENY')
    .map(({ spec }) => spec.rules[0].to[0].operation);

describe('ports', () => {
  const DATABASE = [shop(), service([HTTP, { name: 'tcp-db', port: 54, targetPort: 5432 }])];

  test("closes each port that Istio takes for TCP, by the container's number", () => {
    const result = inject([
      shop({ ports: [{ name: 'cache', containerPort: 7001 }] }),
      service([
        HTTP,
        { name: 'redis', port: 1, targetPort: 'cache' },
        { name: 'http-admin', appProtocol: 'TLS', port: 7002 },
        { name: 'tcp-web', appProtocol: 'kubernetes.io/h2c', port: 7003 },
        { name: 'https', port: 443, targetPort: 8443 },
        { name: 'db', port: 3306 },
        { name: 'tcpdump', port: 7004 },
      ]),
      service([{ name: 'tcp', port: 8080 }], {}, 'also-http'),
      service([{ name: 'tcp', port: 7005 }], { selector: { app: 'other' } }, 'other'),
      object('Sidecar', 'own', { ingress: [{ port: { number: 7006, protocol: 'TCP' } }] }),
    ]);
    expect(denied(result)).toEqual([{ ports: ['7001', '7002', '8443', '3306', '7006'] }]);
    expect(result.notes).toMatch(/Port 8443 of Deployment shop .* speaks first .* --skip-port 8443/);
  });

  test('--skip-port reopens a port that an earlier run closed, and is remembered', () => {
    const reopened = inject(inject(DATABASE).text, { skipPorts: [5432] });
    expect(denied(reopened)).toEqual([{ ports: ['5432'], notPorts: ['5432'] }]);
    expect(reopened.notes).not.toContain('5432');
    expect(inject(reopened.text).text).toBe(reopened.text);
  });

  test('names a DENY policy whose ports are no longer TCP', () => {
    const renamed = inject(DATABASE).text.replace('tcp-db', 'http-db');
    expect(inject(renamed).notes).toContain('shop-postern-tcp closes ports that the file does not declare');
  });

  test('names, and does not close, a port that may be HTTP or that no proxy sees', () => {
    const ports = [
      { name: 'tcp', containerPort: 7000 },
      { containerPort: 514, protocol: 'UDP' },
    ];
    const result = inject([shop({ ports }), service([{ name: 'postgres', port: 5432 }])]);
    expect(denied(result)).toEqual([]);
    expect(result.notes).toMatch(
      /Port 5432 .* looks like TCP.*\nPort 7000 .* looks like TCP.*\nPort 514 .* UDP/,
    );
  });

  test('says so when every port is skipped, also in a later run', () => {
    const once = inject(DATABASE, { skipPorts: [8080, 5432] });
    for (const { notes } of [once, inject(once.text)]) expect(notes).toContain('none of them is protected');
    expect(inject(DATABASE, { skipPorts: [5432] }).notes).not.toContain('none of them');
  });

  test.each([
    [{ podSelector: {} }, true],
    [{ podSelector: { matchLabels: { app: 'shop' } }, ingress: [{ ports: [{ port: 8080 }] }] }, true],
    [{ podSelector: {}, ingress: [{ ports: [{ port: 8080 }, { port: 15008 }] }] }, false],
    [{ podSelector: {}, ingress: [{}] }, false],
    [{ podSelector: {}, policyTypes: ['Egress'] }, false],
    [{ podSelector: { matchLabels: { app: 'db' } } }, false],
  ])('names a NetworkPolicy that blocks the tunnel of ambient mode (%#)', (spec, isNamed) => {
    const { notes } = inject(
      [shop(), object('NetworkPolicy', 'own', spec)],
      {},
      { role: 'waypoint', name: 'w' },
    );
    expect(notes.includes('NetworkPolicy own cuts off')).toBe(isNamed);
  });

  test('says so when --skip-port skips nothing', () => {
    const { notes } = inject(DATABASE, { skipPorts: [54, 99] });
    expect(notes).toContain(
      "--skip-port 54 has no effect: it takes the container's port, which for Service shop is 5432",
    );
    expect(notes).toContain('--skip-port 99 names a port that no container');
  });
});

describe('callers from outside the mesh', () => {
  const backend = (name: string): object => ({
    rules: [{ http: { paths: [{ backend: { service: { name } } }] } }],
  });
  const webhook = {
    kind: 'ValidatingWebhookConfiguration',
    metadata: { name: 'check' },
    webhooks: [{ clientConfig: { service: { name: 'shop' } } }],
  };

  const behindGateway = (gatewayClassName: string): Manifest[] => [
    service([HTTP]),
    object('Gateway', 'edge', { gatewayClassName }),
    object('HTTPRoute', 'web', {
      parentRefs: [{ name: 'edge' }],
      rules: [{ backendRefs: [{ name: 'shop' }] }],
    }),
  ];

  test.each([
    ["Gateway edge is not Istio's", behindGateway('eg')],
    ['is a NodePort', [service([HTTP], { type: 'NodePort' })]],
    ['has externalIPs', [service([HTTP], { externalIPs: ['192.0.2.1'] })]],
    [
      'Ingress web makes its controller call Service shop',
      [service([HTTP]), object('Ingress', 'web', backend('shop'))],
    ],
    ["OpenShift's router", [service([HTTP]), object('Route', 'web', { to: { name: 'shop' } })]],
    ['the API server', [service([HTTP]), webhook]],
    ['PodMonitor all', [object('PodMonitor', 'all', { selector: { matchLabels: { app: 'shop' } } })]],
  ])('are named: %s', (words, others) => {
    expect(inject([shop(), ...others]).notes).toMatch(new RegExp(`outside the mesh.*${words}.*PERMISSIVE`));
  });

  test('are not named for another Service, or a port that admits them', () => {
    const permissive = object('PeerAuthentication', 'own', {
      selector: { matchLabels: { app: 'shop' } },
      mtls: { mode: 'STRICT' },
      portLevelMtls: { 8080: { mode: 'PERMISSIVE' } },
    });
    for (const others of [
      [service([HTTP]), object('Ingress', 'web', backend('other'))],
      [service([HTTP], { type: 'LoadBalancer' }), permissive],
      behindGateway('istio'),
    ])
      expect(inject([shop(), ...others]).notes).not.toContain('outside the mesh');
  });
});

describe('a Sidecar resource', () => {
  const narrow = [{ hosts: ['./db.retail.svc.cluster.local'] }];
  const mended = [{ hosts: ['./db.retail.svc.cluster.local', './postern.local'] }];
  const onePort = { port: { number: 80 }, hosts: ['*/*'] };

  test.each([
    ['of the namespace', { egress: narrow }, {}, mended],
    ['of the mesh', { egress: narrow }, { namespace: 'istio-system' }, mended],
    ['that names no namespace', { egress: narrow }, { namespace: undefined }, mended],
    ['with listeners for single ports', { egress: [onePort] }, {}, [onePort, { hosts: ['./postern.local'] }]],
    [
      'that covers it already',
      { egress: [{ hosts: ['istio-system/*'] }] },
      {},
      [{ hosts: ['istio-system/*'] }],
    ],
    ['that lists no hosts', {}, {}, undefined],
    ['of other pods', { egress: narrow, workloadSelector: { labels: { app: 'db' } } }, {}, narrow],
    ['of another namespace', { egress: narrow }, { namespace: 'billing' }, narrow],
  ])('%s', (_name, spec, metadata, egress) => {
    const { objects } = inject([shop(), object('Sidecar', 'default', spec, metadata)]);
    expect(named(objects, 'Sidecar', 'default').spec.egress).toEqual(egress);
  });

  test('keeps the comments of its hosts', () => {
    const sidecar = 'kind: Sidecar\nspec:\n  egress:\n  - hosts:\n    - ./db # primary\n';
    expect(inject(`${sidecar}---\n${JSON.stringify(shop())}`).text).toContain(
      `${sidecar}    - ./postern.local\n`,
    );
  });
});

describe('pods', () => {
  const override = { name: 'istio-proxy', image: 'auto', resources: { requests: { cpu: '1' } } };
  const rollout = (spec: object): Manifest => object('Rollout', 'canary', spec);

  test('keeps an override of the proxy', () => {
    const { spec } = inject([shop({ containers: [override] })]).objects.at(-1);
    expect(spec.template.spec).toMatchObject({
      containers: [{}, override],
      initContainers: [{ name: 'postern' }],
    });
  });

  test('protects a Rollout, by its own template or by the Deployment that it refers to', () => {
    expect(posternIn(inject([rollout(shop().spec)]).objects.at(-1))).toBeDefined();
    const borrower = rollout({ workloadRef: { kind: 'Deployment', name: 'shop' } });
    const { objects, notes } = inject([borrower, shop()]);
    expect([objects[0], notes.includes('not protected')]).toEqual([borrower, false]);
    expect(() => inject([borrower])).toThrow('Rollout canary: pass the Deployment shop');
  });

  test.each([
    ['proxyless gRPC', [shop({ annotations: { 'inject.istio.io/templates': 'own, grpc-agent' } })]],
    ['a gateway asks', [shop({ annotations: { 'inject.istio.io/templates': 'gateway' } })]],
    ['kube-inject', [shop({ containers: [override], annotations: { 'sidecar.istio.io/status': '{}' } })]],
    ['injects no pod in kube-system', [{ ...shop(), metadata: { name: 'shop', namespace: 'kube-system' } }]],
    [
      'istio-injection: disabled',
      [
        shop(),
        { kind: 'Namespace', metadata: { name: 'retail', labels: { 'istio-injection': 'disabled' } } },
      ],
    ],
  ])('refuses pods that would not ask postern: %s', (cause, objects) => {
    expect(() => inject(objects)).toThrow(cause);
  });
});

describe('what the configuration needs', () => {
  const LIMITS = { limits: { api: { requests: 1, per: '1s' } } };
  const scaler = object('HorizontalPodAutoscaler', 'a', { scaleTargetRef: { name: 'shop' }, maxReplicas: 3 });

  test.each([
    [[shop({ replicas: 2 })], [LIMITS], 'counts alone'],
    [[shop(), scaler], [LIMITS, { counters: { url: 'memory' } }], 'counts alone'],
    [[shop({ replicas: 2 })], [{ authenticators: { web: { type: 'oidc' } } }], 'login works on only one'],
    [[{ ...shop(), kind: 'DaemonSet' }], [{ records: {} }], 'its own keys and revocations'],
    [[shop()], [{ records: { url: 'sqlite:a.db' } }], 'read-only'],
    [
      [shop()],
      [{ routes: [{ routes: [{ input: { schema: 'a.json' } }] }] }],
      'input.schema reads request bodies',
    ],
    [[shop()], [{ routes: [{ mcp: { tools: {} } }] }], 'mcp.tools reads request bodies'],
    [[shop()], [{ enforce: false }], 'allows every request'],
  ])('is named (%#)', (objects, settings, words) => {
    expect(inject(objects, { files: filesOf(...settings) }).notes).toContain(words);
  });

  test('is not named once it is met', () => {
    const files = filesOf(
      { ...LIMITS, records: {}, defaults: { input: { schema: { type: 'object' } } } },
      { counters: { url: '${REDIS:-redis://redis}' }, records: { url: 'postgres://db' } },
    );
    expect(inject([shop({ replicas: 2 })], { files, body: true, accessLogs: [] }).notes).toMatch(
      /^[^\n]*provider postern-body[^\n]*$/,
    );
    expect(inject([shop()], { files: filesOf(LIMITS), accessLogs: [] }).notes).toBe('');
  });
});

describe('the CUSTOM policy', () => {
  const providerOf = ({ objects }: { objects: Manifest[] }): string =>
    named(objects, 'AuthorizationPolicy', 'shop-postern').spec.provider.name;

  test('--body chooses the provider that sends bodies, until --no-body', () => {
    const once = inject([shop(), service([{ name: 'grpc', port: 9000 }])], { body: true });
    expect([once, inject(once.text), inject(once.text, { body: false })].map(providerOf)).toEqual([
      'postern-body',
      'postern-body',
      'postern',
    ]);
    expect(once.notes).toContain('stalls gRPC client streams on port 9000');
  });

  test("keeps the user's narrower rules, and says so", () => {
    const narrowed = inject([shop()]).text.replace('notPorts:', 'paths: [/admin]\n            notPorts:');
    expect(inject(narrowed)).toMatchObject({
      text: narrowed,
      notes: expect.stringContaining('rules of your own'),
    });
  });
});
