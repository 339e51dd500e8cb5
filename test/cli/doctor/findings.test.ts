// One Envoy has a listener for each case, and dumps them one at a time.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { beforeAll, expect, test } from 'vitest';
import { Dump } from '../../../src/cli/doctor/dump.js';
import { examine, type Options } from '../../../src/cli/doctor/index.js';
import { readNeeds } from '../../../src/cli/doctor/needs.js';
import { onCleanup } from '../../support/cleanup.js';
import { cluster } from '../../support/envoy-config.js';
import { tempFolder } from '../../support/folder.js';
import { send } from '../../support/http-client.js';
import { pki } from '../../support/pki.js';
import { freePort } from '../../support/ports.js';
import { writeConfig } from '../../support/postern.js';
import { startHttpServer } from '../../support/upstream.js';
import {
  ANY,
  address,
  authz,
  custom,
  extension,
  filter,
  http,
  POSTERN,
  policy,
  posternCluster,
  ROUTER,
  rbac,
  route,
  service,
  startProxy,
  table,
  tcp,
  typed,
} from './proxies.js';

const OPA = 'outbound|9191||opa.postern-demo.svc.cluster.local';
const UNCAPPED = 'outbound|9191||postern.shop.svc.cluster.local';
const OPEN_PATH = { url_path: { path: { prefix: '/open' } } };
const [GATE, GATED] = custom();
const LUA = filter('lua', 'Lua', {
  default_source_code: { inline_string: 'function envoy_on_request(r) end' },
});

const perRoute = (fields: object) => extension('filters.http.ext_authz.v3.ExtAuthzPerRoute', fields);
const switched = (fields: object) => typed('envoy.config.route.v3.FilterConfig', fields);
const overriding = (config: object, name = GATED.name) => ({ typed_per_filter_config: { [name]: config } });
const onOpen = (more: object, host = {}) => ({
  route_config: table([route('/open', more), route('/')], host),
});
const OFF = overriding(perRoute({ disabled: true }));
const ON = overriding(switched({ config: {} }));
const offByDefault = [{ ...authz(), disabled: true }];
const share = (numerator: number, more = {}) => ({
  filter_enabled: { default_value: { numerator }, ...more },
});
const denying = (name: string, permission: object, layer?: string) =>
  rbac({ rules: { action: 'DENY', policies: { [name]: policy(permission) } } }, layer);

/** A chain, the findings, and whether a request for /open gets in while postern is down. */
const HTTP_CASES: Record<string, [(port: number) => object, string[], boolean]> = {
  'a CUSTOM policy for every request': [() => http(custom()), [], false],
  'a filter with no condition': [() => http([authz(share(100))]), [], false],
  'a policy for this port': [(port) => http(custom({ destination_port: port })), [], false],
  'a redirect without the filter': [
    () => http(custom(), onOpen({ ...OFF, route: undefined, redirect: { path_redirect: '/' } })),
    [],
    false,
  ],
  'a filter that each route enables': [
    () => http(offByDefault, { route_config: table([route('/open', ON), route('/', ON)]) }),
    [],
    false,
  ],
  'a route that enables what its host disables': [
    () =>
      http(custom(), {
        route_config: table([route('/', overriding(perRoute({ check_settings: {} })))], OFF),
      }),
    [],
    false,
  ],
  'no filter': [() => http([]), ['no-filter'], true],
  'a policy that leaves out a path': [() => http(custom({ not_rule: OPEN_PATH })), ['policy-gap'], true],
  'a policy for another port': [
    () => http(custom({ destination_port_range: { start: 80, end: 90 } })),
    ['policy-gap'],
    true,
  ],
  'a policy that another name outranks': [
    () => http(custom(ANY, { policies: { 'istio-ext-authz-opa': policy(OPEN_PATH) } })),
    ['policy-gap'],
    true,
  ],
  'a route without the RBAC rules': [
    () => http(custom(), onOpen(overriding(extension('filters.http.rbac.v3.RBACPerRoute'), GATE.name))),
    ['policy-gap'],
    true,
  ],
  'a route without the RBAC filter': [
    () => http(custom(), onOpen(overriding(switched({ disabled: true }), GATE.name))),
    ['conditional'],
    true,
  ],
  'ext_authz before its RBAC filter': [() => http([GATED, GATE]), ['conditional'], true],
  'a script between the two': [() => http([GATE, LUA, GATED]), ['conditional', 'custom-code'], false],
  'a share of the requests': [() => http([authz(share(0))]), ['conditional'], true],
  'a runtime key': [() => http([authz(share(100, { runtime_key: 'authz' }))]), ['conditional'], false],
  'a route that disables ext_authz': [() => http(custom(), onOpen(OFF)), ['route-override'], true],
  'a host that disables ext_authz': [() => http(custom(), onOpen({}, OFF)), ['route-override'], true],
  'an empty override under such a host': [
    () => http(custom(), { route_config: table([route('/', ON)], OFF) }),
    ['route-override'],
    true,
  ],
  'a route that takes the filter out': [
    () => http(custom(), onOpen(overriding(switched({ disabled: true })))),
    ['route-override'],
    true,
  ],
  'a weighted cluster that disables ext_authz': [
    () =>
      http(
        custom(),
        onOpen({ route: { weighted_clusters: { clusters: [{ name: 'app', weight: 1, ...OFF }] } } }),
      ),
    ['route-override'],
    true,
  ],
  'a route that does not enable the filter': [
    () => http(offByDefault, { route_config: table([route('/open'), route('/', ON)]) }),
    ['route-override'],
    true,
  ],
  'a route that asks someone else': [
    () => http(custom(), onOpen(overriding(perRoute({ check_settings: { grpc_service: service(OPA) } })))),
    ['route-override'],
    false,
  ],
  'upgrades with filters of their own': [
    () => http(custom(), { upgrade_configs: [{ upgrade_type: 'websocket', filters: [ROUTER] }] }),
    ['no-filter'],
    false,
  ],
  'another authorizer': [() => http([authz({ grpc_service: service(OPA) })]), ['other-authorizer'], false],
  'another authorizer beside postern': [
    () => http([authz({ grpc_service: service(OPA) }), authz()]),
    [],
    false,
  ],
  'failing open': [() => http([authz({ failure_mode_allow: true })]), ['fails-open'], true],
  'failing open, in a TypedStruct': [
    () =>
      http([
        {
          name: 'authz',
          typed_config: typed('xds.type.v3.TypedStruct', {
            type_url: GATED.typed_config['@type'],
            value: {
              grpcService: { envoyGrpc: { clusterName: POSTERN }, timeout: '1s' },
              failureModeAllow: true,
            },
          }),
        },
      ]),
    ['fails-open'],
    true,
  ],
  'a cache before ext_authz': [
    () =>
      http([
        filter('cache', 'CacheConfig', {
          typed_config: extension('http.cache.simple_http_cache.v3.SimpleHttpCacheConfig'),
        }),
        authz(),
      ]),
    ['cache-first'],
    true,
  ],
  'an unknown provider': [
    () => http([denying('istio-ext-authz-ns[shop]-policy[shop]-rule[0]-deny-due-to-bad-CUSTOM-action', ANY)]),
    ['bad-provider'],
    false,
  ],
  'a cluster without HTTP/2': [
    () => http([authz({ grpc_service: service('postern-http1') })]),
    ['not-http2'],
    false,
  ],
  'no cap': [() => http([authz({ grpc_service: service(UNCAPPED) })]), ['no-cap'], false],
  "Istio's default timeout": [
    () => http([authz({ grpc_service: service(POSTERN, '600s') })]),
    ['timeout'],
    false,
  ],
  'a short timeout': [() => http([authz({ grpc_service: service(POSTERN, '0.02s') })]), ['timeout'], false],
  allowed_headers: [
    () => http([authz({ allowed_headers: { patterns: [{ safe_regex: { regex: 'cookie|x-.*' } }] } })]),
    ['hidden-headers'],
    false,
  ],
  'a script after ext_authz': [() => http([authz(), LUA]), ['custom-code'], false],
};

const mtls = () => ({
  transport_socket: {
    name: 'tls',
    typed_config: extension('transport_sockets.tls.v3.DownstreamTlsContext', {
      require_client_certificate: true,
      common_tls_context: {
        tls_certificates: [
          {
            certificate_chain: { filename: pki().server().certFile },
            private_key: { filename: pki().server().keyFile },
          },
        ],
        validation_context: { trusted_ca: { filename: pki().root.certFile } },
      },
    }),
  },
});
const ACCESS_LOG = {
  name: 'postern',
  typed_config: extension('access_loggers.grpc.v3.HttpGrpcAccessLogConfig', {
    common_config: { log_name: 'postern', grpc_service: service() },
  }),
};
const XFCC_WRITER = filter('header_mutation', 'HeaderMutation', {
  mutations: {
    request_mutations: [
      {
        append: {
          header: {
            key: 'x-forwarded-client-cert',
            value: 'URI=%FILTER_STATE(io.istio.peer_principal:PLAIN)%',
          },
          append_action: 'OVERWRITE_IF_EXISTS_OR_ADD',
        },
      },
    ],
  },
});
const PASSES_XFCC = { forward_client_cert_details: 'ALWAYS_FORWARD_ONLY' };
const body = (pack_as_bytes: boolean) => ({ with_request_body: { max_request_bytes: 8192, pack_as_bytes } });

const OTHER_CHAINS: Record<string, () => object> = {
  'asked TCP': () => tcp(custom(ANY, { layer: 'network' }), {}, 'greeter'),
  'denied TCP': () => tcp([denying('deny', ANY, 'network')], {}, 'greeter'),
  'open TCP': () => tcp([]),
  generous: () =>
    http([authz({ ...body(true), include_peer_certificate: true })], { access_log: [ACCESS_LOG] }, mtls()),
  'text bodies': () => http([authz(body(false))]),
  'no body on one route': () =>
    http(
      [authz(body(true))],
      onOpen(overriding(perRoute({ check_settings: { disable_request_body_buffering: true } }))),
    ),
  'writes XFCC': () => http([XFCC_WRITER, authz()], PASSES_XFCC),
  'writes XFCC too late': () => http([authz(), XFCC_WRITER], PASSES_XFCC),
};

const ports = new Map<string, number>();
let dumpOf: (query: string) => Promise<string>;

beforeAll(async () => {
  const app = await startHttpServer((_request, response) => response.end('app'));
  const greeter = createServer((socket) => socket.on('error', () => {}).end('hello'));
  await once(greeter.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => greeter.close());
  const chains = [
    ...Object.entries(HTTP_CASES).map(([name, [chain]]) => [name, chain] as const),
    ...Object.entries(OTHER_CHAINS),
  ];
  const listeners: object[] = [];
  for (const [name, chain] of chains) {
    const port = await freePort();
    ports.set(name, port);
    listeners.push({ name: `in-${port}`, address: address(port), filter_chains: [chain(port)] });
  }
  const clusters = [
    cluster('app', app.port),
    cluster('greeter', (greeter.address() as AddressInfo).port),
    await posternCluster(),
    await posternCluster(OPA),
    await posternCluster(UNCAPPED, 2 ** 32 - 1),
    { ...(await posternCluster('postern-http1')), typed_extension_protocol_options: undefined },
  ];
  dumpOf = await startProxy({ static_resources: { listeners, clusters } });
});

const dumpWith = (...names: string[]) =>
  dumpOf(
    `?name_regex=${encodeURIComponent(`in-(${names.map((name) => ports.get(name)).join('|')})|app|.*postern.*`)}`,
  );
const examined = async (name: string, options?: Options) => examine(new Dump(await dumpWith(name)), options);
const SOUND = 'a CUSTOM policy for every request';

test.each(Object.entries(HTTP_CASES))('%s', async (name, [, codes, getsIn]) => {
  const { sound, findings } = await examined(name);
  expect(findings.map(({ code }) => code)).toEqual(codes);
  expect((await send(`http://127.0.0.1:${ports.get(name)}`, '/open')).text === 'app').toBe(getsIn);
  if (getsIn) expect(sound).toBe(false);
});

test('a finding names the route, and the headers that are hidden', async () => {
  const name = 'a route that disables ext_authz';
  const port = ports.get(name);
  expect((await examined(name)).findings[0].places).toEqual([
    `port ${port} of in-${port} (HTTP), route 1 of "shop"`,
  ]);
  expect((await examined('allowed_headers')).findings[0].message).toMatch(/^Checks leave out authorization;/);
});

test('--cluster says which authorizer is postern', async () => {
  expect((await examined('another authorizer', { clusters: [OPA] })).sound).toBe(true);
  expect((await examined(SOUND, { clusters: [OPA] })).sound).toBe(false);
});

test('shadow_mode, which newer Envoys have, fails open', async () => {
  const dump = (await dumpWith('failing open')).replaceAll('failure_mode_allow', 'shadow_mode');
  expect(examine(new Dump(dump)).findings).toMatchObject([
    { code: 'fails-open', message: expect.stringContaining('shadow mode') },
  ]);
});

test.each([
  ['asked TCP', 'asked'],
  ['denied TCP', 'refused'],
])('%s lets out what the server says first', async (name, status) => {
  const { ports: reported, findings } = examine(new Dump(await dumpWith(SOUND, name)));
  expect(reported.map((port) => port.status)).toEqual(['asked', status]);
  expect(findings).toMatchObject([{ code: 'tcp-port', severity: 'warning' }]);
  const socket = connect(ports.get(name) as number, '127.0.0.1');
  expect(String(await once(socket, 'data'))).toBe('hello');
  socket.destroy();
});

test('an open TCP port fails unless it is skipped, and skipping every port fails too', async () => {
  const dump = new Dump(await dumpWith(SOUND, 'open TCP'));
  const skipPorts = [ports.get('open TCP') as number];
  expect(examine(dump).findings).toMatchObject([{ code: 'no-filter' }]);
  expect(examine(dump, { skipPorts })).toMatchObject({
    sound: true,
    ports: [{ status: 'asked' }, { status: 'skipped' }],
  });
  expect((await examined('open TCP', { skipPorts })).sound).toBe(false);
});

const withRoute = (settings: object, more = {}) => ({
  routes: [{ match: '/', public: true, ...settings }],
  ...more,
});
const withMtls = (settings = {}, more = {}) => ({
  authenticators: { mesh: { type: 'mtls', peers: 'spiffe://a/b', ...settings } },
  routes: [{ match: '/', authenticate: 'mesh' }],
  ...more,
});
const limited = (limit: object) =>
  withRoute({ limits: 'few' }, { limits: { few: { requests: 1, by: 'global', ...limit } } });
const SCHEMA = withRoute({ input: { schema: 'body.json' } });
const PINNED = withMtls({ thumbprints: 'ab'.repeat(32) });
const SLOTS = limited({ algorithm: 'concurrency' });
const LOGIN = {
  authenticators: {
    web: {
      type: 'oidc',
      issuer: 'http://127.0.0.1/',
      clientId: 'shop',
      clientSecret: `\${UNSET}`,
      redirectUrl: 'http://localhost/oauth2/callback',
      sessionKeys: `\${UNSET}`,
    },
  },
  routes: [{ match: '/', authenticate: 'web' }],
};
const XFCC = withMtls({}, { peerFrom: 'xfcc' });

test.each<[string, object, string[]]>([
  [SOUND, withRoute({}, { counters: { url: `\${UNSET}` } }), []],
  [SOUND, withRoute({}, { enforce: false }), ['error not-enforced']],
  [SOUND, SCHEMA, ['error no-body']],
  [SOUND, withRoute({ mcp: { tools: {} } }), ['error no-body']],
  [SOUND, withRoute({ mcp: {} }), []],
  [
    'text bodies',
    withRoute({
      public: false,
      authenticate: 'anonymous',
      mcp: { tools: { a: { require: { peers: 'spiffe://a/b' } } } },
    }),
    ['error no-peer', 'warning text-body'],
  ],
  [SOUND, LOGIN, ['warning no-logout']],
  ['generous', LOGIN, []],
  [
    SOUND,
    withRoute({}, { authorizers: { pdp: { type: 'authzen', url: 'http://127.0.0.1/', timeout: '2s' } } }),
    ['warning timeout'],
  ],
  ['text bodies', SCHEMA, ['warning text-body']],
  ['no body on one route', SCHEMA, ['warning no-body']],
  ['generous', SCHEMA, []],
  [SOUND, PINNED, ['error no-certificate', 'error no-peer']],
  ['generous', PINNED, []],
  [SOUND, SLOTS, ['error no-access-log']],
  ['generous', SLOTS, []],
  [SOUND, limited({ per: '1s', queue: { size: 1, maxWait: '2s' } }), ['warning timeout']],
  [SOUND, XFCC, ['error no-peer']],
  ['writes XFCC', withMtls(), ['error no-peer']],
  ['writes XFCC', XFCC, []],
  ['writes XFCC too late', XFCC, ['error no-peer', 'error forged-peer']],
  ['generous', XFCC, []],
])('with -c: %s, case %#', async (name, config, expected) => {
  const needs = await readNeeds([writeConfig(tempFolder({ 'body.json': { type: 'object' } }), config)]);
  const { findings } = await examined(name, { needs });
  expect(findings.map(({ severity, code }) => `${severity} ${code}`)).toEqual(expected);
});
