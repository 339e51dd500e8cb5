import { describe, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import {
  Bundle,
  type InjectOptions,
  readPodFiles,
  registerProviders,
} from '../../../src/cli/inject/index.js';
import { DEFAULT_MAX_CHECKS } from '../../../src/cli/inject/names.js';
import {
  type Manifest,
  named,
  ofKind,
  parseObjects,
  posternIn,
  selectedBy,
} from '../../deploy/support/objects.js';
import { lacksSchemas, validate } from '../../deploy/support/schemas.js';
import { tempFolder } from '../../support/folder.js';
import { inject } from './samples.js';

const SERVICE = `# The shop's front door.
apiVersion:   v1
kind: Service
metadata: {name: shop,   namespace: retail}   # odd spacing
spec:
    ports: [ {port: 80} ]
`;

const SHOP = `apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
  namespace: retail
spec:
  replicas: 3 # one for each zone
  selector:
    matchLabels:
      app: shop
  template:
    metadata:
      labels:
        app: shop
    spec:
      initContainers:
      # Runs before anything else.
      - name: migrate
        image: shop:1.10
      containers:
      - name: shop
        image: shop:1.10
        args: ["--greeting", 'it''s on', "yes"]
        env:
        - name: MOTD
          value: |
            one
              two
      volumes:
      - name: keys
        secret:
          secretName: keys
          defaultMode: 0440
`;

function shopWith(change: (pod: Manifest, workload: Manifest) => unknown): string {
  const workload = parse(SHOP);
  change(workload.spec.template, workload);
  return stringify(workload);
}

const beside = (kind: string, spec: object, name = 'theirs'): string =>
  `${SHOP}---\n${stringify({ apiVersion: 'istio.io/v1', kind, metadata: { name, namespace: 'retail' }, spec })}`;

const THEIR_PODS = { selector: { matchLabels: { app: 'shop' } } };
const OUR_LOG = { match: { mode: 'SERVER' }, providers: [{ name: 'postern-log' }] };

describe('injecting the sidecar', () => {
  test.skipIf(lacksSchemas).each(['Deployment', 'StatefulSet', 'DaemonSet'])(
    'gives a %s valid resources, applied before it',
    async (kind) => {
      const { objects } = inject(
        shopWith((_pod, workload) => {
          workload.kind = kind;
          workload.spec.replicas = undefined;
        }),
      );
      const kinds = [
        'ServiceEntry',
        'DestinationRule',
        'PeerAuthentication',
        'AuthorizationPolicy',
        'Telemetry',
        kind,
      ];
      expect(objects.map((object) => object.kind)).toEqual(kinds);
      for (const object of objects) {
        await validate(object);
        expect(object.metadata.namespace).toBe('retail');
        if (object.spec.selector)
          expect(selectedBy(objects, object.spec.selector.matchLabels)).toEqual(['shop']);
      }
      expect(objects.at(-1).spec.template.spec.initContainers.map(({ name }: Manifest) => name)).toEqual([
        'migrate',
        'postern',
      ]);
    },
  );

  test('keeps other documents byte for byte, and only adds lines to the workload', () => {
    const { text } = inject(`${SERVICE}--- # the workload\n${SHOP}---\n# nothing more\n`);
    expect(text.startsWith(SERVICE)).toBe(true);
    expect(text.endsWith('---\n# nothing more\n')).toBe(true);
    expect(text).toContain('# the workload');
    const lines = text.split('\n');
    let at = lines.indexOf('apiVersion: apps/v1');
    for (const line of SHOP.trimEnd().split('\n')) {
      at = lines.indexOf(line, at);
      expect(at, line).toBeGreaterThan(0);
    }
  });

  test('changes nothing the second time, and keeps what the user has tuned since', () => {
    const once = inject(`${SERVICE}---\n${SHOP}`, {
      skipPorts: [9090],
      image: 'registry.example/postern:1',
    }).text;
    const tuned = once.replace(/cpu: \d+m/, 'cpu: 1234m');
    expect(tuned).not.toBe(once);
    expect(inject(once).text).toBe(once);
    expect(inject(tuned, { image: 'registry.example/postern:2' }).text).toBe(
      tuned.replace('postern:1', 'postern:2'),
    );
  });

  test.each([
    ['an alias of the selector', 'selector: {matchLabels: &l {app: shop}}', 'labels: *l', true],
    ['the anchor of the selector', 'selector: {matchLabels: *l}', 'labels: &l {app: shop}', false],
    ['merged in', 'x: &m {labels: &l {app: shop}}\n  selector: {matchLabels: *l}', '<<: *m', true],
  ])(
    'leaves the immutable selector alone when the labels are %s',
    (_name, selector, labels, selectorFirst) => {
      const template = `template:\n    metadata:\n      ${labels}\n    spec:\n      volumes: []\n      initContainers:\n      containers: [{name: a}]`;
      const parts = selectorFirst ? [selector, template] : [template, selector];
      const { spec } = inject(
        `kind: Deployment\nmetadata: {name: shop}\nspec:\n  ${parts.join('\n  ')}\n`,
      ).objects.at(-1);
      expect(spec.selector).toEqual({ matchLabels: { app: 'shop' } });
      expect(spec.template.metadata.labels).toMatchObject({ app: 'shop', 'postern/sidecar': 'shop' });
    },
  );

  test('reads a List and JSON, as kubectl prints them', () => {
    const list = { apiVersion: 'v1', kind: 'List', items: [parse(SERVICE), parse(SHOP)] };
    for (const input of [stringify(list), JSON.stringify(list, null, 4)]) {
      const { text, objects } = inject(input);
      expect(posternIn(objects.at(-1).items[1])).toBeDefined();
      expect(objects.at(-1).items[0]).toEqual(list.items[0]);
      expect(inject(text).text).toBe(text);
    }
  });

  test('quotes a name that Kubernetes would read as a boolean', () => {
    expect(inject(SHOP.replace('name: shop', 'name: "on"')).text).toContain('postern/sidecar: "on"');
  });

  test('gives each workload its own policy, and can be held to some', () => {
    const both = `${SHOP}---\n${SHOP.replaceAll('shop', 'billing')}`;
    const policies = (objects: Manifest[]): string[][] =>
      ofKind(objects, 'AuthorizationPolicy').map(({ spec }) =>
        selectedBy(objects, spec.selector.matchLabels),
      );
    expect(policies(inject(both).objects)).toEqual([['shop'], ['billing']]);
    expect(ofKind(inject(both).objects, 'ServiceEntry')).toHaveLength(1);
    expect(policies(inject(both, { only: ['billing'] }).objects)).toEqual([['billing']]);
    expect(() => inject(both, { only: ['biling'] })).toThrow(
      'no workload named biling; it has shop, billing',
    );
  });

  test('says so when another kind of workload is left unprotected', () => {
    const { notes } = inject(`${SHOP}---\n${SHOP.replace('kind: Deployment', 'kind: ReplicaSet')}`);
    expect(notes).toContain('ReplicaSet shop is not protected');
  });

  test('exempts ports with notPorts', () => {
    const { objects } = inject(inject(SHOP).text, { skipPorts: [9090] });
    expect(ofKind(objects, 'AuthorizationPolicy')[0].spec.rules).toEqual([
      { to: [{ operation: { notPorts: ['9192', '9090'] } }] },
    ]);
  });

  test("keeps the pod's own scrape settings, and says what that means", () => {
    const annotations = { 'prometheus.io/scrape': 'true', 'prometheus.io/port': '9090' };
    const { objects, notes } = inject(shopWith((pod) => Object.assign(pod.metadata, { annotations })));
    expect(objects.at(-1).spec.template.metadata.annotations).toEqual({
      ...annotations,
      'sidecar.istio.io/nativeSidecar': 'true',
    });
    expect(notes).toContain('scrape job of their own');
  });

  test("keeps the user's access logs", () => {
    const theirs = { providers: [{ name: 'otel' }], filter: { expression: 'response.code >= 400' } };
    const logging = (text: string, options?: InjectOptions): unknown[] =>
      ofKind(inject(text, options).objects, 'Telemetry').map(({ spec }) => spec.accessLogging);
    expect(logging(beside('Telemetry', { ...THEIR_PODS, accessLogging: [theirs] }))).toEqual([
      [theirs, OUR_LOG],
    ]);
    expect(logging(beside('Telemetry', { accessLogging: [theirs] }))).toEqual([[theirs, OUR_LOG], [theirs]]);
    expect(logging(SHOP, { accessLogs: ['otel'] })).toEqual([[{ providers: theirs.providers }, OUR_LOG]]);
    expect(logging(SHOP, { accessLogs: [] })).toEqual([[OUR_LOG]]);
    expect(logging(inject(SHOP).text, { accessLogs: [] })).toEqual([[OUR_LOG]]);
  });

  test('caps the Checks in flight, in the one rule for the host', () => {
    const policies = (text: string, options?: InjectOptions): Manifest[] =>
      ofKind(inject(text, options).objects, 'DestinationRule').map(({ spec }) => spec.trafficPolicy);
    const cap = (most: number): object => ({
      connectionPool: { http: { http2MaxRequests: most, http1MaxPendingRequests: most } },
    });
    const tls = { mode: 'DISABLE' };
    const theirs = (trafficPolicy: object): string =>
      beside('DestinationRule', { host: 'postern.local', trafficPolicy });
    const port = { port: { number: 9191 }, tls };

    expect(policies(SHOP)).toEqual([{ tls, ...cap(DEFAULT_MAX_CHECKS) }]);
    expect(policies(theirs({ tls }))).toEqual([{ tls, ...cap(DEFAULT_MAX_CHECKS) }]);
    expect(policies(theirs(cap(7)))).toEqual([cap(7)]);
    expect(policies(theirs(cap(7)), { maxChecks: 9 })).toEqual([cap(9)]);
    expect(policies(theirs({ portLevelSettings: [port] }), { maxChecks: 9 })).toEqual([
      { portLevelSettings: [{ ...port, ...cap(9) }] },
    ]);
  });

  test('fills a policy of its own name that has no rules, and so matches nothing', () => {
    const spec = { ...THEIR_PODS, action: 'CUSTOM', provider: { name: 'postern' } };
    const { objects } = inject(beside('AuthorizationPolicy', spec, 'shop-postern'));
    expect(named(objects, 'AuthorizationPolicy', 'shop-postern').spec.rules).toHaveLength(1);
  });

  test("does not double the user's PeerAuthentication", () => {
    const { objects, notes } = inject(
      beside('PeerAuthentication', { ...THEIR_PODS, mtls: { mode: 'PERMISSIVE' } }),
    );
    expect(ofKind(objects, 'PeerAuthentication')).toHaveLength(1);
    expect(notes).toContain('PeerAuthentication theirs is not STRICT');
  });

  test('writes the configuration as a ConfigMap, and lists what the pod still lacks', () => {
    const config =
      '# ours\nurl: ${REDIS_URL}${DB:-0}\nkeys: {secret: "${file:secrets/hmac}", file: keys.yaml}\nschema: s/order.json\n';
    const folder = tempFolder({
      'base.yaml': config,
      'prod.yaml': 'name: shop\n',
      's/order.json': '{}',
      'secrets/hmac': 'hidden',
    });
    const configs = [folder.path('base.yaml'), folder.path('prod.yaml')];
    const files = readPodFiles(configs, [folder.path('s/order.json')]);
    const { text, objects, notes } = inject(SHOP, { files });

    expect(named(objects, 'ConfigMap', 'shop-postern').data).toEqual({
      'base.yaml': config,
      'prod.yaml': 'name: shop\n',
      's__order.json': '{}',
    });
    expect(posternIn(objects.at(-1)).args.join(' ')).toMatch(
      'serve -c /etc/postern/base.yaml -c /etc/postern/prod.yaml --grpc',
    );
    expect(notes).toContain('Secret shop-postern-env: REDIS_URL.');
    expect(notes).toContain('Secret shop-postern-secrets: secrets/hmac.');
    expect(notes).toContain('will not have keys.yaml.');
    expect(inject(text, { files }).text).toBe(text);
    expect(inject(text).text).toBe(text);
    expect(inject(SHOP).notes).toContain('will not start without the ConfigMap shop-postern');
    expect(() => readPodFiles(configs, [folder.path('secrets/hmac')])).toThrow('belongs in a Secret');
    expect(() => readPodFiles([folder.write('app.yaml', SHOP)], [])).toThrow('not a postern configuration');
    expect(() => readPodFiles([folder.write('twice.yaml', 'a: 1\na: 2')], [])).toThrow(/twice.yaml:2: /);
  });

  const marked = (key: string, value: string): string =>
    shopWith((pod) => Object.assign(pod.metadata.labels, { [key]: value }));

  test.each([
    ['', 'app.yaml has no Deployment, StatefulSet, DaemonSet or Rollout'],
    [SERVICE, 'only Service'],
    [`${SERVICE}---\na: 1\n b: 2\n`, /^app.yaml:8: /],
    [`${SHOP}---\n- kind: Deployment\n`, 'this document is not a Kubernetes object'],
    [beside('DestinationRule', { host: 'db' }, 'postern'), 'needs this name for the host postern.local'],
    [beside('ServiceEntry', { hosts: ['db'] }, 'postern'), 'needs this name for the host postern.local'],
    [
      beside(
        'AuthorizationPolicy',
        { ...THEIR_PODS, action: 'CUSTOM', provider: { name: 'opa' } },
        'shop-postern',
      ),
      'asks the provider opa',
    ],
    ['kind: Deployment\n{{- if .Values.x }}\na: 1\n', 'helm template'],
    ['a: &a [*a]', 'app.yaml:1: '],
    [
      `${SERVICE}---\nkind: Deployment\nmetadata: {name: shop}\n`,
      'app.yaml:7: Deployment shop: it has no spec.template.spec.containers',
    ],
    [SHOP.replace('  name: shop\n', ''), 'no metadata.name'],
    [SHOP.replace('name: shop', `name: ${'a'.repeat(64)}`), '63 characters'],
    [SHOP.replace('      containers:', '      hostNetwork: yes\n      containers:'), 'hostNetwork'],
    [SHOP.replace('name: migrate', 'name: postern'), 'already has a container named postern'],
    [SHOP.replace('- name: shop', '- name: istio-proxy'), 'istio-proxy as a regular container'],
    [SHOP.replace('- name: keys', '- name: postern-config'), 'volume named postern-config'],
    [shopWith((pod) => Object.assign(pod.spec, { volumes: 'none' })), 'volumes must be a list'],
    [
      shopWith((pod) => Object.assign(pod.spec.containers[0], { ports: [{ containerPort: 9191 }] })),
      'container shop uses port 9191',
    ],
    [marked('sidecar.istio.io/inject', 'false'), 'nothing would ask postern'],
    [marked('istio.io/dataplane-mode', 'ambient'), 'use --waypoint'],
    [beside('AuthorizationPolicy', { action: 'CUSTOM', provider: { name: 'opa' } }), 'provider opa'],
    [beside('AuthorizationPolicy', { ...THEIR_PODS, action: 'ALLOW' }, 'shop-postern'), 'needs this name'],
    [
      beside('AuthorizationPolicy', { selector: { matchLabels: { app: 'x' } } }, 'shop-postern'),
      'does not select',
    ],
  ])('names the cause when it cannot (%#)', (input, cause) => {
    expect(() => inject(input)).toThrow(cause);
  });
});

describe('registering the providers in a running mesh', () => {
  const MESH = `# Ours.
accessLogFile: /dev/stdout
extensionProviders:
- name: otel
  opentelemetry:
    port: 4317
trustDomain: example.org
`;

  function register(
    input: string,
    ...shared: [host?: string, provider?: string]
  ): { text: string; mesh: string; objects: Manifest[]; notes: string[] } {
    const bundle = new Bundle(input, '-');
    registerProviders(bundle, ...shared);
    const objects = parseObjects(bundle.toYaml());
    return {
      text: bundle.toYaml(),
      mesh: ofKind(objects, 'ConfigMap')[0].data.mesh,
      objects,
      notes: [...bundle.notes],
    };
  }

  const configMap = (mesh: string): string =>
    stringify({
      apiVersion: 'v1',
      kind: 'ConfigMap',
      metadata: { name: 'istio-canary', namespace: 'mesh', resourceVersion: '42' },
      data: { mesh, meshNetworks: 'networks: {}' },
    });

  test('adds to what is there, once', () => {
    const { text, mesh, objects } = register(configMap(MESH));
    const { extensionProviders } = parse(mesh);
    expect(mesh.replace(/- name: postern\n.*(?=trustDomain)/s, '')).toBe(MESH);
    expect(extensionProviders.map(({ name }: Manifest) => name)).toEqual([
      'otel',
      'postern',
      'postern-body',
      'postern-log',
    ]);
    expect(extensionProviders[1].envoyExtAuthzGrpc.service).toBe('mesh/postern.local');
    expect(named(objects, 'ServiceEntry', 'postern').metadata.namespace).toBe('mesh');
    expect(objects.at(-1)).toMatchObject({
      metadata: { resourceVersion: '42' },
      data: { meshNetworks: 'networks: {}' },
    });
    expect(register(text)).toMatchObject({ text, notes: [] });
  });

  test('leaves a provider that the user has tuned, and says so', () => {
    const tuned = register(configMap('trustDomain: a')).text.replace('0.5s', '2s');
    expect(register(tuned)).toMatchObject({
      text: tuned,
      notes: [expect.stringContaining('other settings')],
    });
  });

  test('says so when a provider fails open', () => {
    const open = register(configMap('')).text.replace('failOpen: false', 'failOpen: true');
    expect(register(open).notes).toEqual([expect.stringContaining('postern has failOpen')]);
  });

  test('a second shared postern needs a name of its own', () => {
    const { text } = register(configMap(''), 'postern.a.svc.cluster.local');
    expect(() => register(text, 'postern.b.svc.cluster.local')).toThrow(
      'give this one a name with --provider',
    );
    const added = parse(
      register(text, 'postern.b.svc.cluster.local', 'postern-b').mesh,
    ).extensionProviders.slice(-3);
    expect(added.map(({ name }: Manifest) => name)).toEqual(['postern-b', 'postern-b-body', 'postern-b-log']);
  });

  test('refuses anything but a mesh configuration', () => {
    expect(() => register(SERVICE)).toThrow('no ConfigMap with a key named mesh');
    expect(() => register(configMap('extensionProviders: none'))).toThrow('a list as its extensionProviders');
  });
});
