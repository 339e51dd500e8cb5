// The rendered manifests, run as far as they can be without a cluster.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { Redis } from 'ioredis';
import { beforeAll, describe, expect, test } from 'vitest';
import { Child, type Finished, run } from '../support/child.js';
import { onCleanup } from '../support/cleanup.js';
import { runEnvoy, startEnvoy } from '../support/envoy.js';
import { cluster } from '../support/envoy-config.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';
import { send } from '../support/http-client.js';
import { pki } from '../support/pki.js';
import { lacksPod, PodClient } from '../support/pod.js';
import { connects, freePort } from '../support/ports.js';
import { runCli } from '../support/postern.js';
import { inProject, lacks } from '../support/programs.js';
import { type RedisServer, startRedis } from '../support/redis.js';
import { startUpstream } from '../support/upstream.js';
import {
  argumentsOf,
  environmentOf,
  POD_ADDRESS,
  probe,
  project,
  type RunningSidecar,
  runSidecar,
  type Secrets,
} from './support/kubelet.js';
import { containersOf, type Manifest, named, parseObjects, render } from './support/objects.js';

/** The demo's scripts as its pods see them: the container's command, with /demo mounted. */
function scriptCommand(objects: Manifest[], kind: string, name: string): string[] {
  const { dir } = tempFolder(named(objects, 'ConfigMap', 'demo-scripts').data);
  const { command } = named(objects, kind, name).spec.template.spec.containers[0];
  return command.slice(1).map((word: string) => word.replace(/^\/demo/, dir));
}

/** Runs the demo's Job against an API server that knows only how to create a Secret. */
async function runSecretJob(objects: Manifest[], secrets: Secrets, token = 'job'): Promise<Finished> {
  const server = createServer(pki().server(), async (request, response) => {
    const { metadata, stringData } = (await json(request)) as Manifest;
    if (request.headers.authorization !== 'Bearer job') response.statusCode = 403;
    else if (request.url !== '/api/v1/namespaces/postern-demo/secrets') response.statusCode = 404;
    else response.statusCode = secrets[metadata.name] ? 409 : 201;
    if (response.statusCode === 201) secrets[metadata.name] = stringData;
    response.end(JSON.stringify(stringData));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  const account = tempFolder({ namespace: 'postern-demo', token, 'ca.crt': pki().root.cert });
  const port = String((server.address() as AddressInfo).port);
  return run(process.execPath, [...scriptCommand(objects, 'Job', 'create-secret'), account.dir], {
    env: { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: port },
  });
}

describe.skipIf(lacksPod || lacks('kubectl', 'redis-server'))('the rendered demo', () => {
  const secrets: Secrets = {};
  let demo: Manifest[];
  let redis: RedisServer;
  let sidecar: RunningSidecar;
  let token: string;

  const start = (objects: Manifest[], name: string): Promise<RunningSidecar> =>
    runSidecar(objects, named(objects, 'Deployment', name), secrets, {
      REDIS_ADDRESS: `127.0.0.1:${redis.port}`,
    });

  async function meshTo(postern: RunningSidecar): Promise<PodClient> {
    const upstream = await startUpstream();
    return new PodClient(
      (await startEnvoy({ postern: postern.portFor(9191), upstream: upstream.port })).url,
      upstream,
    );
  }

  async function expectProtected(client: PodClient): Promise<void> {
    // The manifests' half-second timeout can run out on a busy machine.
    const { upstream } = await eventually(() =>
      client.allowed('/orders', { token, headers: { 'x-postern-roles': 'Admin' } }),
    );
    expect(upstream.headers['x-postern-subject']).toBe('alice');
    expect(upstream.headers['x-postern-roles']).toBeUndefined();
    await eventually(() => client.denied('missing_credentials', '/orders'));
    await eventually(() => client.denied('forbidden', '/orders/7', { token, method: 'DELETE' }));
    expect(
      client.upstream.requests.filter((seen) => seen.method !== 'GET' || !seen.headers.authorization),
    ).toEqual([]);
  }

  beforeAll(async () => {
    demo = await render('k8s');
    expect(await runSecretJob(demo, secrets)).toMatchObject({ code: 0 });
    const [container] = containersOf(named(demo, 'Deployment', 'redis'));
    redis = await startRedis({ args: argumentsOf(container, environmentOf(container, demo, secrets)) });
    sidecar = await start(demo, 'shop');
    token = (
      await runCli(['token', '--sub', 'alice'], { cwd: sidecar.volume.dir, env: sidecar.env })
    ).stdout.trim();
  });

  test('its Job keeps an existing Secret, prints no value, and fails when refused', async () => {
    const before = structuredClone(secrets);
    expect(await runSecretJob(demo, secrets)).toEqual({
      code: 0,
      stdout: 'Secret shop-postern-env exists already\n',
      stderr: '',
    });
    expect(secrets).toEqual(before);
    expect(await runSecretJob(demo, {}, 'stranger')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('403'),
    });
  });

  test("probes and metrics answer on the pod's address, and gRPC does not", async () => {
    const { annotations } = named(demo, 'Deployment', 'shop').spec.template.metadata;
    const metrics = {
      port: Number(annotations['prometheus.io/port']),
      path: annotations['prometheus.io/path'],
    };
    for (const target of [
      sidecar.container.readinessProbe.httpGet,
      sidecar.container.livenessProbe.httpGet,
      metrics,
    ]) {
      expect(await probe(sidecar, target)).toBe(200);
    }
    await expect(connects(sidecar.portFor(9191), POD_ADDRESS)).rejects.toThrow('ECONNREFUSED');
  });

  test('protects an upstream, counting in the Redis that needs the generated password', async () => {
    const mesh = await meshTo(sidecar);
    await expectProtected(mesh);
    const client = new Redis(redis.url, { password: secrets['shop-postern-env'].REDIS_PASSWORD });
    onCleanup(() => client.disconnect());
    await eventually(async () => {
      await mesh.request('/orders', { token });
      expect(await client.dbsize()).toBeGreaterThan(0);
    });
    expect(await client.config('GET', 'requirepass')).toContain(secrets['shop-postern-env'].REDIS_PASSWORD);
    await client.flushall();
  });

  test("its service echoes the caller's identity", async () => {
    const port = await freePort();
    const shop = new Child(process.execPath, scriptCommand(demo, 'Deployment', 'shop'), {
      env: { PORT: String(port), HOST: '127.0.0.1' },
    });
    await shop.ready(() => connects(port));
    const envoy = await startEnvoy({ postern: sidecar.portFor(9191), upstream: port });
    expect((await send(envoy.url, '/orders', { token })).json).toMatchObject({
      url: '/orders',
      'x-postern-subject': 'alice',
    });
  });

  test("the shared Deployment answers Checks on the pod's address", async () => {
    const shared = await start(await render('k8s/overlays/shared'), 'postern');
    await connects(shared.portFor(9191), POD_ADDRESS);
    await expectProtected(await meshTo(shared));
  });

  test("the ambient overlay's postern takes the peer from the waypoint's header", async () => {
    const postern = await start(await render('k8s/overlays/ambient'), 'postern');
    const upstream = await startUpstream();
    // Like a waypoint's, this listener has no client certificate, and the header is there when it asks.
    const { plainUrl } = await startEnvoy(
      { postern: postern.portFor(9191), upstream: upstream.port },
      { plainHttp: true, connectionManager: { forward_client_cert_details: 'ALWAYS_FORWARD_ONLY' } },
    );
    const peer = 'spiffe://cluster.local/ns/postern-demo/sa/client';
    const headers = { 'x-forwarded-client-cert': `By=waypoint;URI=${peer}` };
    await send(plainUrl, '/orders', { token, headers });
    expect(upstream.requests[0].headers['x-postern-peer']).toBe(peer);
  });

  test('with the provider that sends bodies, a schema is checked and a long upload passes elsewhere', async () => {
    const routes = [
      { match: 'POST /orders', public: true, input: { schema: 'order.json' } },
      { match: 'POST /upload', public: true },
    ];
    const folder = tempFolder({
      'postern.yaml': { version: 1, name: 'shop', routes },
      'order.json': { type: 'array' },
    });
    const flags = ['-c', 'postern.yaml', '--include', 'order.json', '--body', '--gateway', 'edge'];
    const { stdout } = await runCli(['inject', inProject('k8s/demo/shop.yaml'), ...flags], {
      cwd: folder.dir,
    });
    const objects = parseObjects(stdout);
    const [{ extensionProviders }] = parseObjects(readFileSync(inProject('k8s/mesh/providers.yaml'), 'utf8'));
    const { name } = named(objects, 'AuthorizationPolicy', 'edge-postern').spec.provider;
    const provider = extensionProviders.find((each: Manifest) => each.name === name);
    const upstream = await startUpstream();
    const { url } = await startEnvoy(
      { postern: (await start(objects, 'edge-postern')).portFor(9191), upstream: upstream.port },
      { extAuthz: { with_request_body: provider.envoyExtAuthzGrpc.includeRequestBodyInCheck } },
    );
    const statusOf = async (path: string, body: string): Promise<number> =>
      (await send(url, path, { method: 'POST', headers: { 'content-type': 'application/json' }, body }))
        .status;
    const long = JSON.stringify(Array(40_000).fill(1));

    expect([await statusOf('/orders', '[]'), await statusOf('/orders', '{}')]).toEqual([200, 422]);
    expect([await statusOf('/orders', long), await statusOf('/upload', long)]).toEqual([413, 200]);
  });

  test("the EnvoyFilter's own patches protect HTTP and TCP ports, and fail closed", async () => {
    const objects = await render('k8s/overlays/envoyfilter');
    const postern = await start(objects, 'shop');
    const patches = JSON.stringify(named(objects, 'EnvoyFilter', 'shop-postern').spec.configPatches);
    const [ownCluster, httpFilter, tcpFilter, manager] = JSON.parse(
      patches.replace('"port_value":9191', `"port_value":${postern.portFor(9191)}`),
    ).map(({ patch }: Manifest) => patch.value);
    const upstream = await startUpstream();
    const envoy = await startEnvoy(
      { postern: await freePort(), upstream: upstream.port },
      { clusters: [ownCluster], filters: [httpFilter], connectionManager: manager.typed_config },
    );
    const client = new PodClient(envoy.url, upstream);
    await expectProtected(client);

    await eventually(() => expect(postern.child.stdout).toContain('"msg":"completed"'));

    const tcpPort = await freePort();
    const type = 'type.googleapis.com/envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy';
    const proxy = {
      name: 'envoy.filters.network.tcp_proxy',
      typed_config: { '@type': type, stat_prefix: 'tcp', cluster: 'app' },
    };
    const listener = {
      address: { socket_address: { address: '127.0.0.1', port_value: tcpPort } },
      filter_chains: [{ filters: [tcpFilter, proxy] }],
    };
    await runEnvoy(
      { static_resources: { listeners: [listener], clusters: [ownCluster, cluster('app', upstream.port)] } },
      [tcpPort],
    );
    await expect(send(`http://127.0.0.1:${tcpPort}`, '/over-tcp', { token })).rejects.toThrow();
    expect(upstream.requests.map(({ path }) => path)).not.toContain('/over-tcp');

    await postern.child.kill();
    await client.denied(503, '/orders', { token });
  });

  test('what `postern inject` prints runs too, with files in subfolders', async () => {
    const folder = tempFolder({
      'postern.yaml': readFileSync(inProject('k8s/demo/postern.yaml'), 'utf8').replace(
        '${TOKEN_SECRET}',
        '${file:demo/key}',
      ),
      'demo/key': secrets['shop-postern-env'].TOKEN_SECRET,
    });
    const stdin = readFileSync(inProject('k8s/demo/shop.yaml'));
    const { stdout } = await runCli(['inject', '-', '-c', 'postern.yaml', '--include', 'demo/key'], {
      cwd: folder.dir,
      stdin,
    });
    await expectProtected(await meshTo(await start(parseObjects(stdout), 'shop')));
  });

  test('a baseline that `inject` mounts is in force, with its own files and variables', async () => {
    const baseline = {
      version: 1,
      policies: { employee: { claims: { employee: '${file:lists/mark}' } } },
      limits: { abuse: { requests: '${ABUSE}', per: '1m' } },
      permit: ['authenticators', 'counters'],
      always: { require: 'employee', limits: 'abuse' },
    };
    const folder = tempFolder({ 'platform/rules.yaml': baseline, 'platform/lists/mark': 'yes' });
    const flags = ['--baseline', 'platform/rules.yaml', '--include', 'platform/lists/mark'];
    const { stdout } = await runCli(
      ['inject', inProject('k8s/demo/shop.yaml'), '-c', inProject('k8s/demo/postern.yaml'), ...flags],
      { cwd: folder.dir },
    );
    const objects = parseObjects(stdout);
    const withPlatform = { ...secrets, 'postern-baseline-env': { ABUSE: '1000' } };
    const postern = await runSidecar(objects, named(objects, 'Deployment', 'shop'), withPlatform, {
      REDIS_ADDRESS: `127.0.0.1:${redis.port}`,
      // A service's own variable cannot take the baseline away.
      POSTERN_BASELINE: '',
    });
    const mesh = await meshTo(postern);
    await mesh.allowed('/health');
    await mesh.denied('forbidden', '/orders', { token });
  });

  test('the console starts from its manifests, and lets in a key that is made in its pod', async () => {
    const port = await freePort();
    const objects = JSON.parse(JSON.stringify(await render('k8s/console')).replaceAll('9193', String(port)));
    const database = { DATABASE_URL: `sqlite:${tempFolder().path('records.db')}` };
    const pod = await runSidecar(objects, named(objects, 'Deployment', 'postern-console'), {
      'postern-console-env': database,
    });
    const create = ['keys', 'create', '--subject', 'olga', '--scope', 'postern:admin'];
    const { stdout } = await runCli(create, { cwd: pod.volume.dir, env: pod.env });
    const { targetPort } = named(objects, 'Service', 'postern-console').spec.ports[0];
    const statusFor = async (headers: Record<string, string>): Promise<number> =>
      (await send(`http://${POD_ADDRESS}:${targetPort}`, '/v1/events', { headers })).status;

    expect(await statusFor({})).toBe(401);
    await eventually(async () => expect(await statusFor({ 'x-api-key': stdout.trim() })).toBe(200));
  });

  test('a changed ConfigMap takes effect without a restart', async () => {
    const mesh = await meshTo(sidecar);
    const { data } = named(demo, 'ConfigMap', 'shop-postern');
    await mesh.denied('no_route', '/new');
    project(sidecar.volume, {
      'postern.yaml': `${data['postern.yaml']}  - { match: /new, public: true, skipLimits: api }\n`,
    });
    await eventually(() => mesh.allowed('/new'));
  });
});
