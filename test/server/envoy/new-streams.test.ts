import { once } from 'node:events';
import http2 from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { expect, test } from 'vitest';
import { prepareNewStreams } from '../../../src/server/envoy/new-streams.js';
import { AUTHORIZATION, CHECK_PATH, loadProtos } from '../../../src/server/envoy/protos.js';
import { onCleanup } from '../../support/cleanup.js';
import { eventually } from '../../support/eventually.js';
import { grpcFrame } from '../../support/grpc.js';

async function call(path, prepare?) {
  const server = new Server({ 'grpc.enable_channelz': 0 });
  onCleanup(() => server.forceShutdown());
  server.addService(loadProtos()[AUTHORIZATION], {
    Check: (_, respond) => respond(null, { status: { code: 7 } }),
  });
  prepare?.(server);
  const port = await new Promise((bound) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_error, port) => bound(port)),
  );
  const session = http2.connect(`http://127.0.0.1:${port}`).on('error', () => {});
  onCleanup(() => session.destroy());
  const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' });
  const trailers = [];
  stream.on('trailers', (each) => trailers.push(each)).end(grpcFrame(Buffer.alloc(0)));
  const [[{ date, ...headers }, flags], body] = await Promise.all([once(stream, 'response'), buffer(stream)]);
  return { session, date, answer: { headers, flags, body, trailers } };
}

test.each([CHECK_PATH, '/no.Such/Method'])(
  "the answer to %s is grpc-js's own, less its date",
  async (path) => {
    const [plain, prepared] = [await call(path), await call(path, prepareNewStreams)];
    expect(prepared.answer).toEqual(plain.answer);
    expect([plain.date, prepared.date]).toEqual([expect.any(String), undefined]);
  },
);

test("grpc-js's window is widened at a connection's first call", async () => {
  const { session } = await call(CHECK_PATH, prepareNewStreams);
  await eventually(() => expect(session.state.remoteWindowSize).toBeGreaterThan(500 * 1024));
});
