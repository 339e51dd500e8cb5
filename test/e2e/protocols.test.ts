import { once } from 'node:events';
import { request } from 'node:http';
import { promisify } from 'node:util';
import { Client, credentials, Metadata, Server, ServerCredentials, status } from '@grpc/grpc-js';
import { beforeAll, describe, expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { onCleanup } from '../support/cleanup.js';
import { startEnvoy } from '../support/envoy.js';
import { send } from '../support/http-client.js';
import { type Issuer, startIssuer } from '../support/issuer.js';
import { pki } from '../support/pki.js';
import { lacksPod } from '../support/pod.js';
import { type Postern, startPostern } from '../support/postern.js';
import { startUpstream } from '../support/upstream.js';

const CHARGE = '/shop.Billing/Charge';
const LIST = '/shop.Billing/List';

describe.skipIf(lacksPod)('gRPC and WebSocket clients, through Envoy', () => {
  let issuer: Issuer;
  let postern: Postern;

  beforeAll(async () => {
    issuer = await startIssuer();
    postern = await startPostern({
      config: {
        authenticators: { users: { ...issuer.authenticator, from: ['bearer', { cookie: 'session' }] } },
        limits: { twice: { requests: 2, per: '1d' } },
        defaults: { authenticate: 'users', require: { roles: 'Member' } },
        routes: [
          { match: `POST ${CHARGE}`, limits: 'twice' },
          { match: `POST ${LIST}` },
          { match: 'GET /chat', cors: { origins: '*' } },
        ],
      },
    });
  });

  test('a gRPC call gets its answer, or the status that fits its refusal', async () => {
    const callers = [];
    const server = new Server();
    const charge = ({ metadata, request }, respond) => {
      callers.push(...metadata.get('x-postern-subject'));
      respond(null, `charged ${request}`);
    };
    server.register(CHARGE, charge, Buffer.from, String, 'unary');
    const upstream = await promisify(server.bindAsync).call(
      server,
      '127.0.0.1:0',
      ServerCredentials.createInsecure(),
    );
    onCleanup(() => server.forceShutdown());
    const envoy = await startEnvoy({ postern: postern.grpcPort, upstream }, { upstreamHttp2: true });
    const { cert, key } = pki().peer('web');
    const tls = credentials.createSsl(...[pki().root.cert, key, cert].map((pem) => Buffer.from(pem)));
    const client = new Client(`127.0.0.1:${envoy.port}`, tls, {
      'grpc.enable_http_proxy': 0,
      'grpc.ssl_target_name_override': 'localhost',
    });
    onCleanup(() => client.close());
    const call = (claims?: object) => {
      const metadata = new Metadata();
      metadata.set('x-postern-subject', 'forged');
      if (claims) metadata.set('authorization', `Bearer ${issuer.token(claims)}`);
      return promisify(client.makeUnaryRequest).call(client, CHARGE, Buffer.from, String, '5', metadata);
    };
    const refusal = (code: status, denial: string) => ({
      code,
      details: expect.stringMatching(`^${denial}: `),
    });

    await expect(call()).rejects.toMatchObject(refusal(status.UNAUTHENTICATED, 'missing_credentials'));
    await expect(call({})).rejects.toMatchObject(refusal(status.PERMISSION_DENIED, 'forbidden'));
    expect(await call({ roles: ['Member'] })).toBe('charged 5');
    await expect(call({ roles: ['Member'] })).rejects.toMatchObject(
      refusal(status.RESOURCE_EXHAUSTED, 'rate_limited'),
    );
    expect(callers).toEqual(['alice']);
  });

  test('a gRPC-Web caller gets its refusal as a status that a page can read', async () => {
    const { port } = await startUpstream();
    const envoy = await startEnvoy({ postern: postern.grpcPort, upstream: port });
    for (const type of ['application/grpc-web+proto', 'application/grpc-web-text']) {
      const reply = await send(envoy.url, LIST, {
        headers: { 'content-type': type },
        body: Buffer.alloc(5),
      });
      expect(reply).toMatchObject({ status: 200, text: '' });
      expect(reply.headers).toMatchObject({
        'grpc-status': '16',
        'grpc-message': expect.stringMatching(/^missing_credentials: /),
        'access-control-expose-headers': 'grpc-status, grpc-message',
      });
    }
    await postern.logged({ path: LIST, code: 'missing_credentials', status: 401 });
  });

  test('a CONNECT tunnel is refused with its reason, where Envoy is set to open one', async () => {
    const { port } = await startUpstream();
    const tunnel = {
      cluster: 'upstream',
      upgrade_configs: [{ upgrade_type: 'CONNECT', connect_config: {} }],
    };
    const virtual_hosts = [
      { name: 'inbound', domains: ['*'], routes: [{ match: { connect_matcher: {} }, route: tunnel }] },
    ];
    const envoy = await startEnvoy(
      { postern: postern.grpcPort, upstream: port },
      { plainHttp: true, connectionManager: { route_config: { virtual_hosts } } },
    );
    const asking = request(envoy.plainUrl, { method: 'CONNECT', path: `127.0.0.1:${port}` }).end();
    const [response, socket] = await once(asking, 'connect');
    socket.destroy();
    expect(response.statusCode).toBe(400);
    await postern.logged({
      method: 'CONNECT',
      reason: 'a CONNECT tunnel has no path, so no route can allow it',
    });
  });

  test('a WebSocket opens and carries messages, unless its handshake is refused', async () => {
    const callers = [];
    const { server, port } = await startUpstream();
    new WebSocketServer({ server }).on('connection', (socket, { headers }) => {
      callers.push(headers['x-postern-subject']);
      socket.on('message', (message) => socket.send(`heard ${message}`));
    });
    const envoy = await startEnvoy({ postern: postern.grpcPort, upstream: port }, { websocket: true });
    const open = async (claims?: object, origin = envoy.url) => {
      const headers = claims ? { cookie: `session=${issuer.token(claims)}` } : {};
      const socket = new WebSocket(`${envoy.url}/chat`, {
        ...pki().peer('web'),
        ca: pki().root.cert,
        origin,
        headers,
      });
      await once(socket, 'open');
      onCleanup(() => socket.terminate());
      return socket;
    };

    await expect(open()).rejects.toThrow('401');
    await expect(open({})).rejects.toThrow('403');
    await expect(open({ roles: ['Member'] }, 'https://other.test')).rejects.toThrow('403');
    await postern.logged({ path: '/chat', code: 'csrf' });
    const socket = await open({ roles: ['Member'] });
    socket.send('hello');
    const [message] = await once(socket, 'message');
    expect(String(message)).toBe('heard hello');
    expect(callers).toEqual(['alice']);
  });
});
