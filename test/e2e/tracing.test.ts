import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { startCollector } from '../support/collector.js';
import { startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { checker } from '../support/grpc.js';
import { startIssuer } from '../support/issuer.js';
import { lacksPod, PodClient, startPod } from '../support/pod.js';
import { freePort } from '../support/ports.js';
import { startPostern } from '../support/postern.js';
import { lacks } from '../support/programs.js';
import { startRedis } from '../support/redis.js';

const CALLER_SPAN = 'b7ad6b7169203331';
const newTraceId = () => randomBytes(16).toString('hex');
const inTrace = (traceId, flags = '01') => ({ traceparent: `00-${traceId}-${CALLER_SPAN}-${flags}` });

describe.skipIf(lacksPod || lacks('redis-server'))('tracing', () => {
  test("a Check is a span in the caller's trace, with its Redis call and key fetch, and no secret", async () => {
    const [collector, issuer, redis] = [await startCollector(), await startIssuer(), await startRedis()];
    const pod = await startPod({
      env: { ...collector.env, OTEL_SERVICE_NAME: 'shop-authz' },
      config: {
        log: { level: 'debug' },
        counters: { url: redis.url, timeout: '10s' },
        authenticators: { users: { ...issuer.authenticator, from: { query: 'ticket' } } },
        limits: { api: { requests: 100, per: '1m' } },
        routes: [{ match: '/users/{id}', authenticate: 'users', limits: 'api' }],
      },
    });
    const [sampled, unsampled, viaEnvoy] = [newTraceId(), newTraceId(), newTraceId()];
    issuer.rotate();
    const token = issuer.token({ sub: 'alice@example.com' });
    await pod.allowed(`/users/alice@example.com?ticket=${token}`, { headers: inTrace(sampled) });
    await pod.allowed(`/users/1?ticket=${token}`, { headers: inTrace(unsampled, '00') });

    // With its own tracer on, Envoy's span is the parent, and comes in the call's metadata.
    const targets = { postern: pod.postern.grpcPort, upstream: pod.upstream.port };
    const envoy = await startEnvoy(targets, { tracing: { collectorPort: await freePort() } });
    const refusal = await new PodClient(envoy.url, pod.upstream).denied('no_route', '/', {
      headers: inTrace(viaEnvoy),
    });
    expect(refusal.json.traceId).toBe(viaEnvoy);

    expect((await pod.postern.stop()).code).toBe(0);
    const spansOf = (id) => collector.spans().filter(({ traceId }) => traceId === id);
    const check = spansOf(sampled).find(({ parentSpanId }) => parentSpanId === CALLER_SPAN);
    expect(check).toMatchObject({
      resource: { 'service.name': 'shop-authz' },
      attributes: {
        'postern.allowed': true,
        'postern.route': '/users/{id}',
        'enduser.id': 'al***@example.com',
      },
    });
    const children = spansOf(sampled).filter(({ parentSpanId }) => parentSpanId === check.spanId);
    expect(children.map(({ name }) => name)).toEqual([
      expect.stringMatching(/key/i),
      expect.stringMatching(/redis|counters/i),
    ]);
    expect(spansOf(unsampled)).toEqual([]);
    expect(spansOf(viaEnvoy).map(({ parentSpanId }) => parentSpanId)).toEqual([
      expect.not.stringMatching(CALLER_SPAN),
    ]);
    expect(pod.postern.decisions().map(({ traceId }) => traceId)).toEqual([sampled, undefined, viaEnvoy]);

    const written = pod.postern.output + collector.requests.map(({ body }) => body).join();
    for (const secret of [token.split('.')[2], 'alice@']) expect(written).not.toContain(secret);
  });
});

test('the standard variables choose the sampler and the propagator', async () => {
  const collector = await startCollector();
  const env = { ...collector.env, OTEL_TRACES_SAMPLER: 'parentbased_always_off', OTEL_PROPAGATORS: 'b3' };
  const postern = await startPostern({ env, config: { routes: [] } });
  const traceId = newTraceId();
  await checker(postern.grpcAddress)('/untraced');
  await checker(postern.grpcAddress)('/', { headers: { b3: `${traceId}-${CALLER_SPAN}-1` } });
  await eventually(() => expect(collector.spans()).toMatchObject([{ traceId, parentSpanId: CALLER_SPAN }]));
});

test('a collector that is down costs no decision and no clean exit', async () => {
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await freePort()}`,
    OTEL_EXPORTER_OTLP_TIMEOUT: '200',
    OTEL_BSP_SCHEDULE_DELAY: '10',
  };
  const postern = await startPostern({ env, config: { routes: [{ match: '/', public: true }] } });
  expect((await checker(postern.grpcAddress)('/')).allowed).toBe(true);
  await postern.logged({ msg: 'telemetry could not be exported' });
  expect((await postern.stop()).code).toBe(0);
});
