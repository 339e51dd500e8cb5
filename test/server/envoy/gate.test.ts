// The gate between Node's own HTTP/2 client and server, which are strict about the protocol.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import { connect, createServer } from 'node:net';
import { Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { GatedConnection } from '../../../src/server/envoy/gate/connection.js';
import {
  CONTINUATION,
  DATA,
  END_HEADERS,
  frameOf,
  HEADERS,
  PREFACE,
  ProtocolError,
  SETTINGS,
} from '../../../src/server/envoy/gate/frames.js';
import { Refusal } from '../../../src/server/envoy/gate/refusal.js';
import { RequestReader } from '../../../src/server/envoy/gate/request-reader.js';
import { Turns } from '../../../src/server/envoy/gate/turns.js';
import { CHECK_PATH } from '../../../src/server/envoy/protos.js';
import { onCleanup } from '../../support/cleanup.js';
import { eventually } from '../../support/eventually.js';
import { grpcFrame } from '../../support/grpc.js';
import { runs } from '../../support/property.js';

const REFUSAL = Buffer.alloc(300, 'no');
const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** A server that answers with a digest of the headers that it got, and the body. */
async function serve({ gated = true } = {}) {
  const state = { now: 0, isBusy: false, faults: [], seen: [], sessions: [], port: 0 };
  const inner = http2.createServer({ maxSessionMemory: 1000 });
  inner.on('session', (session) => state.sessions.push(session));
  inner.on('stream', (stream, headers) => {
    state.seen.push(headers);
    const chunks = [];
    stream.on('error', () => {}).on('data', (chunk) => chunks.push(chunk));
    stream.on('end', () => {
      if (stream.closed) return;
      stream.respond({ seen: digest(JSON.stringify(Object.entries(headers).sort())) });
      stream.end(Buffer.concat(chunks));
    });
  });
  const rules = {
    turns: new Turns(
      () => (state.isBusy ? Infinity : 0),
      () => state.now,
    ),
    isRegular: () => false,
    refuse: () => new Refusal(REFUSAL),
    onFault: (error) => state.faults.push(error.message),
  };
  const sockets = [];
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.push(socket);
    inner.emit('connection', gated ? new GatedConnection(socket, rules).inner : socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => {
    state.isBusy = false;
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  state.port = server.address().port;
  return state;
}

function clientOf({ port }, options = {}) {
  const session = http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 1000, ...options });
  onCleanup(() => session.destroy());
  const open = (headers = {}) =>
    session.request({ ':method': 'POST', ':path': CHECK_PATH, ':authority': 'postern', ...headers });
  const ask = async (body, headers = {}) => {
    const stream = open(headers).end(body);
    const [[response], reply] = await Promise.all([once(stream, 'response'), buffer(stream)]);
    return { seen: response.seen, reply: digest(reply) };
  };
  /** Once it returns, the server has read all that the client had written. */
  const caughtUp = () => new Promise((done) => session.ping(done));
  return { session, open, ask, caughtUp, connected: once(session, 'remoteSettings') };
}

const refused = { seen: undefined, reply: digest(grpcFrame(REFUSAL)) };
const echoOf = (body) => ({ seen: expect.any(String), reply: digest(body) });

const headerSets = fc.dictionary(
  fc.oneof(fc.constantFrom('traceparent', 'user-agent', 'accept'), fc.stringMatching(/^z[a-z0-9-]{0,140}$/)),
  fc.oneof(
    fc.stringMatching(/^[!-~]{1,60}$/),
    fc.nat(1500).map((length) => 'e'.repeat(length)),
  ),
  { maxKeys: 8 },
);

test('property: calls that are in time get through as they would without the gate', async () => {
  const servers = [await serve({ gated: false }), await serve()];
  const calls = fc.array(fc.record({ headers: headerSets, size: fc.oneof(fc.nat(3000), fc.nat(200_000)) }), {
    maxLength: 12,
  });
  const settings = fc.record(
    { initialWindowSize: fc.integer({ min: 2000, max: 2 ** 24 }), headerTableSize: fc.nat(8192) },
    { requiredKeys: [] },
  );
  const property = fc.asyncProperty(calls, settings, fc.nat(1), async (calls, settings, paddingStrategy) => {
    const [plain, gated] = await Promise.all(
      servers.map(async (server) => {
        const { session, ask } = clientOf(server, { settings, paddingStrategy });
        const answers = await Promise.all(
          calls.map(({ headers, size }, n) => ask(Buffer.alloc(size, `${n}.`), headers)),
        );
        server.seen.length = 0;
        session.destroy();
        return answers;
      }),
    );
    expect(gated).toEqual(plain);
  });
  await fc.assert(property, runs(40));
  expect(servers[1].faults).toEqual([]);
});

test('headers that nothing reads are left out, and so is one too large for a frame', async () => {
  const server = await serve();
  const headers = {
    te: 'trailers',
    'x-envoy-internal': 'true',
    baggage: 'X'.repeat(40_000),
    traceparent: '00',
  };
  expect(await clientOf(server).ask('hello', headers)).toEqual(echoOf('hello'));
  expect(Object.keys(server.seen[0]).filter((name) => name[0] !== ':')).toEqual(['traceparent']);
});

describe('overdue Checks', () => {
  /** Sends `send`'s calls while the server is busy, and lets ten seconds pass. */
  async function late(server, client, send) {
    await client.connected;
    server.isBusy = true;
    const answers = send();
    await eventually(() => expect(client.session.state.outboundQueueSize).toBe(0));
    await client.caughtUp();
    Object.assign(server, { now: server.now + 10_000, isBusy: false });
    return Promise.all(answers);
  }

  test('are refused unseen, and cost the connection none of its windows or its header table', async () => {
    const server = await serve();
    const client = clientOf(server);
    const body = Buffer.alloc(16_000);
    // In all, more than either end's window.
    for (let round = 0; round < 8; round++) {
      const headers = (n) => ({ traceparent: `${round}-${n % 70}` });
      const answers = await late(server, client, () =>
        Array.from({ length: 300 }, (_, n) => client.ask(body, headers(n))),
      );
      expect(answers).toEqual(Array(300).fill(refused));
      expect(await client.ask(body, headers(299))).toEqual(echoOf(body));
      expect(server.seen.splice(0)).toEqual([expect.objectContaining(headers(299))]);
    }
  });

  test('do not take other calls with them', async () => {
    const server = await serve();
    const client = clientOf(server);
    const large = Buffer.alloc(100_000, 'large');
    const answers = await late(server, client, () => [
      client.ask('check'),
      client.ask('probe', { ':path': '/grpc.health.v1.Health/Check' }),
      client.ask(large),
      client.ask('check'),
    ]);
    expect(answers).toEqual([refused, echoOf('probe'), echoOf(large), refused]);
  });

  test.each([{ headerTableSize: 0 }, { initialWindowSize: 100 }])(
    'go through for a client with %j',
    async (settings) => {
      const server = await serve();
      const client = clientOf(server, { settings });
      expect(await late(server, client, () => [client.ask('check')])).toEqual([echoOf('check')]);
    },
  );
});

test('calls that are cancelled in line are never seen, however many, and the connection lasts', async () => {
  const server = await serve();
  const client = clientOf(server);
  await client.connected;
  server.isBusy = true;
  // Node ends a connection after a thousand resets.
  const streams = Array.from({ length: 1500 }, () =>
    client
      .open()
      .on('error', () => {})
      .end('gone'),
  );
  const answer = client.ask('kept');
  await eventually(() => expect(client.session.state.outboundQueueSize).toBe(0));
  await client.caughtUp();
  await Promise.all(
    streams.map(
      (stream) => new Promise((closed) => stream.resume().close(http2.constants.NGHTTP2_CANCEL, closed)),
    ),
  );
  await client.caughtUp();
  server.isBusy = false;
  expect(await answer).toEqual(echoOf('kept'));
  expect(server.seen).toHaveLength(1);
});

test("replies that wait for the client's window are sent before the connection ends", async () => {
  const server = await serve();
  const client = clientOf(server, { settings: { initialWindowSize: 2 ** 20 } });
  await client.connected;
  const body = Buffer.alloc(900_000, 'reply');
  const answer = client.ask(body);
  await eventually(() => expect(server.seen).toHaveLength(1));
  server.sessions[0].close();
  expect(await answer).toEqual(echoOf(body));
});

const opening = Buffer.concat([PREFACE, frameOf(SETTINGS, 0, 0, '')]);
const block = (bytes) => frameOf(HEADERS, END_HEADERS, 1, Buffer.from(bytes));
const full = Buffer.alloc(16_384);

test('a client is read no faster than the server reads, also in frames that no window counts', async () => {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const { inner } = new GatedConnection(socket, { turns: new Turns(() => 0) });
  inner.write(frameOf(SETTINGS, 0, 0, ''));
  const unknown = frameOf(0x50, 0, 0, full);
  for (const bytes of [opening, ...Array(256).fill(unknown)]) socket.push(bytes);
  await nextTurn();
  expect(inner.readableLength).toBeLessThan(128 * unknown.length);
  inner.resume();
  await eventually(() => expect(socket.readableLength + inner.readableLength).toBe(0));
});

test.each([
  ['plain HTTP/2', Buffer.from('GET / HTTP/1.1\r\n\r\n')],
  ['larger than 16384', opening, frameOf(DATA, 0, 1, Buffer.alloc(16_385))],
  [
    'larger than 262144',
    opening,
    frameOf(HEADERS, 0, 1, full),
    ...Array(16).fill(frameOf(CONTINUATION, 0, 1, full)),
  ],
  ['out of order', opening, frameOf(HEADERS, 0, 1, ''), frameOf(DATA, 0, 1, '')],
  ['not in the table', opening, block([0x80 + 62])],
  ['larger than 4096', opening, block([0x3f, 0xe2, 0x1f])],
  ['too large', opening, block([0xff, 0xff, 0xff, 0xff, 0xff, 0x01])],
  ['cut short', opening, block([0x01, 0x05, 0x61])],
  ['Huffman', opening, block([0x01, 0x84, 0xff, 0xff, 0xff, 0xff])],
  ['Huffman', opening, block([0x01, 0x81, 0x00])],
])('a connection is closed, and the cause named: %s', async (cause, ...bytes) => {
  const server = await serve();
  const socket = connect(server.port, '127.0.0.1').on('error', () => {});
  await new Promise((closed) => socket.resume().on('close', closed).write(Buffer.concat(bytes)));
  expect(server.faults).toEqual([expect.stringContaining(cause)]);
  expect(server.seen).toEqual([]);
});

describe('reading requests', () => {
  /** What Node's client sends for these requests. */
  async function transcriptOf(requests) {
    const chunks = [];
    const write = (chunk, _encoding, done) => done(void chunks.push(chunk));
    const session = http2.connect('http://postern', {
      createConnection: () => new Duplex({ read() {}, write }),
    });
    for (const headers of requests) session.request(headers).on('error', () => {});
    await eventually(() => expect(read([Buffer.concat(chunks)])).toHaveLength(requests.length));
    session.destroy();
    return Buffer.concat(chunks);
  }

  function read(chunks) {
    const requests = [];
    const reader = new RequestReader({
      onHeaders: (_stream, fields) =>
        requests.push(Object.fromEntries(fields.map(({ name, value }) => [name, value]))),
      onFrame() {},
    });
    for (const chunk of chunks) reader.push(chunk);
    return requests;
  }

  // The client uses the Huffman code only where that is shorter.
  const bytes = Array.from({ length: 255 }, (_, n) => `${'e'.repeat(12)}${String.fromCharCode(n + 1)}e`);
  const requests = [
    { zall: bytes.join('') },
    ...bytes.slice(0, 90).map((zone) => ({ zone, 'accept-encoding': 'gzip, deflate' })),
  ];

  test("property: every byte's code is known, however the connection's bytes are cut", async () => {
    const transcript = await transcriptOf(requests);
    const property = fc.property(
      fc.array(fc.nat(transcript.length), { maxLength: 400, size: 'max' }),
      (cuts) => {
        const ends = [...cuts.sort((a, b) => a - b), transcript.length];
        expect(read(ends.map((end, n) => transcript.subarray(ends[n - 1] ?? 0, end)))).toMatchObject(
          requests,
        );
      },
    );
    fc.assert(property, runs(50));
  });

  test('property: damaged bytes are read or refused, and nothing else is thrown', async () => {
    const transcript = await transcriptOf(requests.slice(1, 6));
    const changes = fc.array(
      fc.tuple(fc.integer({ min: PREFACE.length, max: transcript.length - 1 }), fc.nat(255)),
    );
    let refusals = 0;
    const property = fc.property(changes, (changes) => {
      const damaged = Buffer.from(transcript);
      for (const [at, byte] of changes) damaged[at] = byte;
      try {
        read([damaged]);
      } catch (error) {
        expect(error).toBeInstanceOf(ProtocolError);
        refusals++;
      }
    });
    fc.assert(property, runs(2000));
    expect(refusals).toBeGreaterThan(100);
  });
});
