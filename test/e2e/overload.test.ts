// Real Envoy asks a server whose clock can be made to race, so that every Check has waited too long.
import { Writable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { DecisionReporter } from '../../src/observers/telemetry/decision-reporter.js';
import { Logger } from '../../src/observers/telemetry/logger.js';
import { followTrace } from '../../src/observers/telemetry/tracing.js';
import { Turns } from '../../src/server/envoy/gate/turns.js';
import { GrpcServer } from '../../src/server/envoy/grpc-server.js';
import { LocalIssuer } from '../stages/authn/harness.js';
import { onCleanup } from '../support/cleanup.js';
import { compile } from '../support/compile.js';
import { startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { PodClient } from '../support/pod.js';
import { lacks } from '../support/programs.js';
import { startUpstream } from '../support/upstream.js';

const issuer = new LocalIssuer();
/** Past the 3 s that a Check may wait, and short of what a regular caller's may. */
const WAIT_MS = 4000;

async function overloadable({ defaults = {}, ...config } = {}) {
  const postern = await compile({
    authenticators: { users: issuer.authenticator },
    defaults: { authenticate: 'users', ...defaults },
    routes: [{ match: '/{**rest}' }],
    ...config,
  });
  const lines = [];
  const stdout = new Writable({
    write: (chunk, _encoding, done) =>
      done(
        void lines.push(
          ...String(chunk)
            .trim()
            .split('\n')
            .map((line) => JSON.parse(line)),
        ),
      ),
  });
  const reporter = new DecisionReporter(new Logger(stdout, postern.metrics), postern.metrics);
  const time = { now: 0, step: 0 };
  const clock = () => {
    time.now += time.step;
    return time.now;
  };
  const parts = { live: { current: postern.configuration }, tracing: { begin: followTrace }, reporter };
  const server = new GrpcServer(parts, new Turns(() => 0, clock));
  const { port } = await server.listen({ host: '127.0.0.1', port: 0 }, undefined);
  onCleanup(() => server.close());
  const upstream = await startUpstream();
  const envoy = await startEnvoy(
    { postern: port, upstream: upstream.port },
    { plainHttp: true, accessLog: true, timeout: '30s' },
  );
  const token = (sub) => issuer.token({ sub, iat: undefined, exp: postern.clock.now() / 1000 + 600 });
  return { pod: new PodClient(envoy.plainUrl, upstream), postern, lines, time, token };
}

describe.skipIf(lacks('envoy'))('under overload', () => {
  test('strangers get a 503 that is logged and counted, regulars pass, and all is well afterwards', async () => {
    const { pod, postern, lines, time, token } = await overloadable({ defaults: { securityHeaders: true } });
    const [regular, stranger] = ['alice', 'bob'].map((sub) => ({ token: token(sub) }));
    await pod.allowed('/', regular);

    time.step = WAIT_MS;
    const { status, headers, json } = await pod.denied('unavailable', '/', stranger);
    expect([status, headers['content-type'], headers['x-content-type-options']]).toEqual([
      503,
      'application/problem+json',
      'nosniff',
    ]);
    await pod.allowed('/', regular);
    // It ends as the regular's does, so it is looked at once, and then no more.
    const forged = { token: stranger.token.slice(0, -20) + regular.token.slice(-20) };
    await pod.denied('invalid_token', '/', forged);
    await pod.denied('unavailable', '/', forged);

    time.step = 0;
    await pod.allowed('/', stranger);
    await eventually(() => expect(postern.metrics.render()).toContain('{route="",code="unavailable"} 2'));
    await eventually(() =>
      expect(lines).toContainEqual(expect.objectContaining({ level: 'warn', decisionId: json.decisionId })),
    );
    // The access-log stream shares the connection, and is never refused.
    await eventually(() => expect(lines.filter(({ msg }) => msg === 'completed')).toHaveLength(3));
  });

  test.each([
    ['its own 503', 'Come back later', 'Come back later'],
    ['the usual 503 if its own is too large', 'x'.repeat(20_000), '"code":"unavailable"'],
  ])('a service answers with %s', async (_name, body, expected) => {
    const { pod, time } = await overloadable({ defaults: { deny: { 503: { body } } } });
    time.step = WAIT_MS;
    expect((await pod.denied(503, '/')).text).toContain(expected);
  });

  test('`enforce: false` refuses nothing, and still removes forged headers', async () => {
    const { pod, time } = await overloadable({ enforce: false });
    time.step = WAIT_MS;
    const { upstream } = await pod.allowed('/', { headers: { 'x-postern-subject': 'root' } });
    expect(upstream.headers['x-postern-subject']).toBeUndefined();
  });
});
