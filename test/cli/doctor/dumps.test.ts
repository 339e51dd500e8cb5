// Whole proxies, configured through file-based xDS, and the command itself.
import { beforeAll, expect, test } from 'vitest';
import { Dump } from '../../../src/cli/doctor/dump.js';
import { examine } from '../../../src/cli/doctor/index.js';
import { cluster } from '../../support/envoy-config.js';
import { eventually } from '../../support/eventually.js';
import { type Folder, tempFolder } from '../../support/folder.js';
import { freePort } from '../../support/ports.js';
import { runCli, writeConfig } from '../../support/postern.js';
import {
  address,
  authz,
  custom,
  extension,
  http,
  posternCluster,
  route,
  startProxy,
  table,
  tcp,
  typed,
} from './proxies.js';

const SECRET = 'hunter2-of-the-dump';
const BUT_HEALTH = { not_rule: { destination_port: 9192 } };

let folder: Folder;
let sidecar: string;
let dumpOf: () => Promise<string>;
let publish: Record<'listeners' | 'clusters' | 'routes', (resources: object[]) => unknown>;
let usual: { listeners: object[]; clusters: object[] };

const source = (name: string) => ({ path_config_source: { path: folder.path(`${name}.json`) } });
const publisher = (name: string, type: string) => (resources: object[]) =>
  folder.write(`${name}.json`, { resources: resources.map((each) => typed(`envoy.config.${type}`, each)) });
const listener = async (name: string, filter_chains: object[], more = {}) => ({
  name,
  address: address(await freePort()),
  filter_chains,
  ...more,
});
const inboundRoutes = (more = {}) => [
  {
    name: 'inbound',
    ...table([
      route(`/hooks/${SECRET}`, more),
      route('/', { request_headers_to_add: [{ header: { key: 'x-key', value: SECRET } }] }),
    ]),
  },
];
const report = (text: string) => examine(new Dump(text));
const codesBecome = (codes: string[]) =>
  eventually(async () => expect(report(await dumpOf()).findings.map(({ code }) => code)).toEqual(codes));

beforeAll(async () => {
  folder = tempFolder();
  publish = {
    listeners: publisher('lds', 'listener.v3.Listener'),
    clusters: publisher('cds', 'cluster.v3.Cluster'),
    routes: publisher('rds', 'route.v3.RouteConfiguration'),
  };
  const [gate, gated] = custom(BUT_HEALTH, {
    fields: { allowed_headers: { patterns: [{ exact: SECRET }] } },
  });
  publisher('ecds', 'core.v3.TypedExtensionConfig')([gated]);
  const discovered = {
    name: gated.name,
    config_discovery: { config_source: source('ecds'), type_urls: [gated.typed_config['@type']] },
  };
  const inbound = [
    tcp([], { filter_chain_match: { destination_port: 15006 } }, 'BlackHoleCluster'),
    http(
      [gate, discovered],
      { rds: { route_config_name: 'inbound', config_source: source('rds') } },
      { filter_chain_match: { destination_port: 8080 } },
    ),
    http(custom(BUT_HEALTH), {}, { filter_chain_match: { application_protocols: ['istio-h2'] } }),
    tcp(custom(BUT_HEALTH, { layer: 'network' })),
  ];
  usual = {
    listeners: [
      await listener('virtualInbound', inbound, { traffic_direction: 'INBOUND' }),
      await listener('virtualOutbound', [http([])], { traffic_direction: 'OUTBOUND' }),
    ],
    clusters: [await posternCluster(), { name: 'BlackHoleCluster' }],
  };
  publish.listeners(usual.listeners);
  publish.clusters(usual.clusters);
  publish.routes(inboundRoutes());
  const metrics = http([], {
    route_config: table([route('/stats', { route: { cluster: 'prometheus_stats' } })]),
  });
  dumpOf = await startProxy({
    node: {
      id: 'sidecar~127.0.0.1~shop.shop~shop.svc.cluster.local',
      cluster: 'shop',
      metadata: { TOKEN: SECRET },
    },
    static_resources: {
      listeners: [await listener('metrics', [metrics])],
      clusters: [cluster('prometheus_stats', await freePort()), cluster('app', await freePort())],
    },
    dynamic_resources: { lds_config: source('lds'), cds_config: source('cds') },
  });
  sidecar = await dumpOf();
});

test("a sidecar's inbound ports are listed, and its outbound and own listeners are not", () => {
  expect(report(sidecar)).toMatchObject({
    sound: true,
    ports: [
      { place: 'port 8080 of virtualInbound', protocol: 'HTTP', status: 'asked' },
      { place: 'other ports of virtualInbound', protocol: 'HTTP', status: 'asked' },
      { place: 'other ports of virtualInbound', protocol: 'TCP', status: 'asked' },
    ],
  });
});

test("a gateway's listeners count, though Istio marks them as outbound", () => {
  const { findings } = report(sidecar.replace('sidecar~', 'router~'));
  expect(findings[0]).toMatchObject({
    code: 'no-filter',
    places: [expect.stringContaining('virtualOutbound')],
  });
});

test('a port that the policy leaves out fails, unless it is skipped', () => {
  const dump = new Dump(sidecar.replaceAll('"destination_port": 9192', '"destination_port": 5432'));
  expect(examine(dump).findings[0]).toMatchObject({
    code: 'policy-gap',
    places: [
      'other ports of virtualInbound (HTTP, port 5432)',
      'other ports of virtualInbound (TCP, port 5432)',
    ],
  });
  expect(examine(dump, { skipPorts: [5432] }).sound).toBe(true);
});

test('routes that the dump lacks are not taken on trust', () => {
  const { sound, findings } = report(sidecar.replace('"dynamic_route_configs"', '"left_out"'));
  expect([sound, findings[0].code]).toEqual([false, 'not-in-dump']);
});

test('updates of routes, clusters and listeners show, and no secret does', async () => {
  const off = extension('filters.http.ext_authz.v3.ExtAuthzPerRoute', { disabled: true });
  publish.routes(inboundRoutes({ typed_per_filter_config: { 'envoy.filters.http.ext_authz': off } }));
  publish.clusters(usual.clusters.slice(1));
  publish.listeners([
    { ...usual.listeners[0], filter_chains: [http([{ name: SECRET }])] },
    usual.listeners[1],
  ]);
  await codesBecome(['route-override', 'no-cluster', 'pending-update', 'hidden-headers']);

  const stdin = await dumpOf();
  const [text, json] = await Promise.all([
    runCli(['doctor', '-'], { stdin }),
    runCli(['doctor', '-', '--json'], { stdin }),
  ]);
  expect([text.code, json.code, json.json.sound]).toEqual([1, 1, false]);
  expect(text.stdout).toMatch(
    /NOT CHECKED +HTTP +port 8080.*error no-cluster: .*postern\.local.*Fix: .*not sound: 2 errors/s,
  );
  expect(stdin).toContain(SECRET);
  expect(JSON.stringify([text, json])).not.toContain(SECRET);
});

test('a waypoint is followed through its tunnel', async () => {
  const choosing = (value: string) => ({
    action: { name: value, typed_config: typed('google.protobuf.StringValue', { value }) },
  });
  const waypoint = async (map: object) => {
    const input = {
      name: 'port',
      typed_config: extension('matching.common_inputs.network.v3.DestinationPortInput'),
    };
    const connect = {
      cluster: 'main_internal',
      upgrade_configs: [{ upgrade_type: 'CONNECT', connect_config: {} }],
    };
    const endpoint = { address: { envoy_internal_address: { server_listener_name: 'main_internal' } } };
    const internal = {
      name: 'main_internal',
      load_assignment: { cluster_name: 'main_internal', endpoints: [{ lb_endpoints: [{ endpoint }] }] },
    };
    const listeners = [
      await listener('connect_terminate', [
        http([], { route_config: table([{ match: { connect_matcher: {} }, route: connect }]) }),
      ]),
      { name: 'connect_originate', internal_listener: {}, filter_chains: [tcp([])] },
      {
        name: 'main_internal',
        internal_listener: {},
        traffic_direction: 'INBOUND',
        filter_chain_matcher: { matcher_tree: { input, exact_match_map: { map } } },
        filter_chains: [http([authz()], {}, { name: 'vip' }), http([], {}, { name: 'direct-http' })],
      },
    ];
    const clusters = [internal, cluster('app', await freePort()), await posternCluster()];
    return report(await (await startProxy({ static_resources: { listeners, clusters } }))());
  };
  expect(await waypoint({ 80: choosing('vip') })).toMatchObject({
    sound: true,
    ports: [{ place: 'port 80 of vip', status: 'asked' }],
    findings: [{ code: 'unused-chain', places: ['direct-http'] }],
  });
  expect(await waypoint({ 80: choosing('vip'), 8080: choosing('direct-http') })).toMatchObject({
    sound: false,
    findings: [{ code: 'no-filter', places: ['port 8080 of direct-http (HTTP)'] }],
  });
});

test('what is not a whole dump gets an error that quotes none of it', () => {
  const errors: [string, RegExp][] = [
    ['\n', /is empty/],
    [sidecar.slice(0, sidecar.indexOf(SECRET) + SECRET.length), /cut short/],
    [`token: ${SECRET}`, /not JSON/],
    [`[{"name":"${SECRET}","filterChains":[]}]`, /not a configuration dump/],
    ['null', /not a configuration dump/],
    ['{"configs":[7]}', /no ListenersConfigDump/],
    [
      sidecar.replaceAll('"http_filters": [', `"http_filters": ["${SECRET}",`),
      /not as Envoy writes it, at http_filters\.0$/,
    ],
  ];
  for (const [text, words] of errors) {
    expect(() => report(text)).toThrow(words);
    expect(() => report(text)).not.toThrow(SECRET);
  }
});

test('the command reads 50 MB, and --strict fails on a warning', async () => {
  const dump = JSON.parse(sidecar);
  const { dynamic_active_clusters: clusters } = dump.configs.find((each) => each.dynamic_active_clusters);
  const copies = 50e6 / JSON.stringify(clusters[1]).length;
  for (let index = 0; index < copies; index++)
    clusters.push({
      cluster: { ...clusters[1].cluster, name: `outbound|80||s${index}` },
      last_updated: clusters[1].last_updated,
      version_info: '2027-01-01T00:00:00Z/1',
    });
  const bytes = Buffer.from(JSON.stringify(dump));
  expect(bytes.length).toBeGreaterThan(50e6);
  const config = writeConfig(folder, { routes: [{ match: '/', public: true }] });
  const { code, stdout } = await runCli([
    'doctor',
    folder.write('dump.json', bytes),
    '-c',
    config,
    '--strict',
  ]);
  expect([code, stdout]).toEqual([1, expect.stringMatching(/The proxy is sound: 0 errors, 1 warning\.\n$/)]);
});

test('the command checks what a baseline needs, and refuses one without -c', async () => {
  const limits = { few: { algorithm: 'concurrency', requests: 1 } };
  const baseline = folder.write('platform.yaml', { version: 1, limits, always: { limits: 'few' } });
  const args = ['doctor', folder.write('sidecar.json', sidecar), '--baseline', baseline];
  const config = writeConfig(folder, { routes: [{ match: '/', public: true }] });
  expect(await Promise.all([runCli([...args, '-c', config]), runCli(args)])).toMatchObject([
    { code: 1, stdout: expect.stringContaining('no-access-log') },
    { code: 2, stderr: expect.stringContaining('without -c') },
  ]);
});
