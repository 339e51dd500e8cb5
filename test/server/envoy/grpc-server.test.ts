// How the gRPC server's calls and connections end.
import { once } from 'node:events';
import http2 from 'node:http2';
import { connect, Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { describe, expect, test, vi } from 'vitest';
import { requestFromUrl } from '../../../src/index.js';
import { followTrace } from '../../../src/observers/telemetry/check-trace.js';
import { checkRequestOf, remoteDecisionOf } from '../../../src/server/envoy/check-client.js';
import { GrpcServer } from '../../../src/server/envoy/grpc-server.js';
import { checkMethod, loadProtos } from '../../../src/server/envoy/protos.js';
import { onCleanup } from '../../support/cleanup.js';
import { compile } from '../../support/compile.js';
import { eventually } from '../../support/eventually.js';
import { CHECK_PATH, grpcFrame } from '../../support/grpc.js';
import { pki } from '../../support/pki.js';
import { lacks } from '../../support/programs.js';

const method = checkMethod(loadProtos());
const CHECK = grpcFrame(method.requestSerialize(checkRequestOf(requestFromUrl('/'))));

async function serve(tls?) {
  const { configuration } = await compile({ routes: [{ match: '/{**rest}', public: true }] });
  const parts = {
    live: { current: configuration },
    tracing: { begin: followTrace },
    reporter: { report() {} },
  };
  const server = new GrpcServer(parts);
  const { port } = await server.listen({ host: '127.0.0.1', port: 0 }, tls);
  onCleanup(() => server.close());
  return { server, port };
}

async function clientOf(port) {
  const session = http2.connect(`http://127.0.0.1:${port}`).on('error', () => {});
  onCleanup(() => session.destroy());
  await once(session, 'remoteSettings');
  return {
    session,
    open: (headers = {}) =>
      session.request({
        ':method': 'POST',
        ':path': CHECK_PATH,
        'content-type': 'application/grpc',
        ...headers,
      }),
    async caughtUp() {
      await eventually(() => expect(session.state.outboundQueueSize).toBe(0));
      await new Promise((done) => session.ping(done));
    },
  };
}

const isAllowed = async (call) =>
  remoteDecisionOf(method.responseDeserialize((await buffer(call)).subarray(5))).allowed;

test.each([{ ':path': '/no.Such/Method' }, { 'content-type': 'text/plain' }, {}])(
  'a call with %j that is reset before grpc-js hears of it throws nothing',
  async (headers) => {
    const { port } = await serve();
    const { open } = await clientOf(port);
    // Its body is not of that length, so Node resets it as it reads it.
    const call = open({ ...headers, 'content-length': '1' }).on('error', () => {});
    await new Promise((closed) => call.end(CHECK).resume().on('close', closed));
    expect(await isAllowed((await clientOf(port)).open().end(CHECK))).toBe(true);
  },
);

describe('shutdown', () => {
  test('waits for a Check that has begun', async () => {
    const { server, port } = await serve();
    const { session, open, caughtUp } = await clientOf(port);
    const call = open();
    await caughtUp();
    const onClosed = vi.fn();
    const closed = server.close().then(onClosed);
    await once(session, 'goaway');
    expect(onClosed).not.toHaveBeenCalled();
    expect(await isAllowed(call.end(CHECK))).toBe(true);
    await closed;
  });
});

describe.skipIf(lacks('openssl'))('TLS', () => {
  test('a peer that never shakes hands is dropped', async () => {
    const { port } = await serve(pki().server());
    const { setTimeout } = Socket.prototype;
    const hurried = vi.spyOn(Socket.prototype, 'setTimeout').mockImplementation(function (_ms, onTimeout) {
      return setTimeout.call(this, 1, onTimeout);
    });
    onCleanup(() => hurried.mockRestore());
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    onCleanup(() => socket.destroy());
    await eventually(() => expect(socket.closed).toBe(true));
  });

  test('a peer that renegotiates is dropped, as HTTP/2 requires', async () => {
    const { port } = await serve(pki().server());
    const options = {
      ca: pki().root.cert,
      servername: 'localhost',
      ALPNProtocols: ['h2'],
      maxVersion: 'TLSv1.2',
    };
    const socket = connectTls(port, '127.0.0.1', options).on('error', () => {});
    onCleanup(() => socket.destroy());
    await once(socket, 'data');
    socket.renegotiate({}, () => {});
    await eventually(() => expect(socket.closed).toBe(true));
  });
});
