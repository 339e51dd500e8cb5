import { describe, expect, test } from 'vitest';
import { shop, tokenFor } from '../observers/anomalies/replica.js';
import { eventually } from '../support/eventually.js';
import { lacksPod, startPod } from '../support/pod.js';
import { startUpstream } from '../support/upstream.js';

describe.skipIf(lacksPod)('anomalies behind Envoy', () => {
  test('a prober is blocked, and an alert from the last moment survives SIGTERM', async () => {
    const hook = await startUpstream();
    const anomalies = {
      block: '15m',
      thresholds: { authorization_failure: 1, authentication_failure: 1 },
      webhook: { url: hook.url },
    };
    const pod = await startPod({
      config: shop(anomalies, { records: {}, server: { drain: '0s' } }),
      files: { 'keys.yaml': { keys: [] } },
    });
    const token = tokenFor('mallory');
    for (const _ of [1, 2]) await pod.denied('forbidden', '/admin', { token });
    const refusal = await eventually(() => pod.denied('blocked', '/', { token }));
    expect(Number(refusal.headers['retry-after'])).toBeGreaterThan(800);
    await pod.allowed('/', { token: tokenFor('alice') });

    for (const _ of [1, 2]) await pod.denied('invalid_api_key', '/', { headers: { 'x-api-key': 'a guess' } });
    await pod.postern.stop();
    const kinds = hook.requests.map(({ body }) => JSON.parse(`${body}`).alert.kind);
    expect(kinds.sort()).toEqual(['authentication_failure', 'authorization_failure']);
    expect((await pod.postern.cli('audit', '--type', 'suspicious_activity', '--json')).json).toHaveLength(2);
  });
});
