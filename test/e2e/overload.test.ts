// Envoy sheds load with its cap on Checks in flight. postern is stopped with a signal, so that none is answered.
import { describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { lacksPod, startPod } from '../support/pod.js';

const CAP = 4;
const config = { routes: [{ match: '/{**rest}', public: true }] };

describe.skipIf(lacksPod)('while postern cannot keep up', () => {
  test('Envoy refuses what is over its cap at once, and the rest is served later', async () => {
    const pod = await startPod({ config, envoy: { maxChecks: CAP } });
    await pod.allowed('/first');
    pod.postern.signal('SIGSTOP');
    const statuses = [];
    const requests = Array.from({ length: 3 * CAP }, async () =>
      statuses.push((await pod.request('/')).status),
    );
    await eventually(() => expect(statuses).toEqual(Array(2 * CAP).fill(503)));
    pod.postern.signal('SIGCONT');
    await Promise.all(requests);
    expect(statuses.slice(2 * CAP)).toEqual(Array(CAP).fill(200));
    expect(pod.upstream.requests).toHaveLength(1 + CAP);
  });

  test('a Check that Envoy has given up on is not decided, so it uses up no limit', async () => {
    const limits = { once: { requests: 1, per: '1h', by: 'global' } };
    const routes = [...config.routes, { match: '/limited', public: true, limits: 'once' }];
    const pod = await startPod({ config: { limits, routes }, envoy: { timeout: '1s' } });
    await eventually(() => pod.allowed('/first'));
    pod.postern.signal('SIGSTOP');
    await pod.denied(503, '/limited');
    pod.postern.signal('SIGCONT');
    await eventually(() => pod.allowed('/next'));
    await pod.allowed('/limited');
    await pod.denied(429, '/limited');
  });
});
