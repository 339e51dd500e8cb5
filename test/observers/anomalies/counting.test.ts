import { randomUUID } from 'node:crypto';
import { beforeAll, describe, expect, test } from 'vitest';
import { MAX_PENDING } from '../../../src/observers/anomalies/tracker.js';
import { NotFoundError } from '../../../src/stores/records/errors.js';
import { mistakesIn } from '../../support/compile.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { SigningKey } from '../../support/tokens.js';
import { startUpstream } from '../../support/upstream.js';
import { GUESSER, MINUTE, OPERATOR, replica, shop, tokenFor } from './replica.js';

const ones = { authentication_failure: 1, authorization_failure: 1, rate_limit_exceeded: 1, default: 1 };

for (const store of ['memory', 'Redis']) {
  describe.skipIf(store === 'Redis' && lacks('redis-server'))(`counting in ${store}`, () => {
    let url = 'memory';
    beforeAll(async () => {
      if (store === 'Redis') url = (await startRedis()).url;
    });
    const start = (anomalies: object) =>
      replica(anomalies, { name: randomUUID(), counters: { url, timeout: '10s' } });

    test('one more than the threshold raises one alert a window', async () => {
      const pod = await start({});
      await pod.counted(3, '/', GUESSER);
      await pod.counted(2, '/', { address: GUESSER.address, token: 'not.a.token' });
      await pod.counted(5, '/', { ...GUESSER, address: '203.0.113.10' });
      expect(pod.raised()).toEqual([]);
      pod.postern.clock.advance(59 * MINUTE);
      await pod.counted(1, '/', GUESSER);
      expect(await pod.counted(20, '/', GUESSER)).toBe('invalid_api_key');
      expect(pod.raised()).toMatchObject([
        { kind: 'authentication_failure', ip: GUESSER.address, count: 6, severity: 'high' },
      ]);
      pod.postern.clock.advance(MINUTE);
      await pod.counted(5, '/', GUESSER);
      expect(pod.raised()).toHaveLength(1);
      await pod.counted(1, '/', GUESSER);
      expect(pod.raised()).toHaveLength(2);
    });

    test('a block ends on time, and only a new run of refusals brings it back', async () => {
      const pod = await start({ block: '15m' });
      await pod.counted(6, '/', GUESSER);
      pod.postern.clock.advance(14 * MINUTE);
      expect(await pod.counted(100, '/', GUESSER)).toBe('blocked');
      pod.postern.clock.advance(MINUTE);
      expect(await pod.counted(6, '/', GUESSER)).toBe('invalid_api_key');
      expect(await pod.send(1, '/', GUESSER)).toBe('blocked');
      expect(pod.raised()).toHaveLength(1);
    });

    test('lifting a block starts the caller afresh, in every kind', async () => {
      const pod = await start({
        block: '15m',
        thresholds: { authorization_failure: 2, rate_limit_exceeded: 2 },
      });
      const mallory = { token: tokenFor('mallory\ud800@example.com') };
      await pod.counted(3, '/once', mallory);
      await pod.counted(3, '/admin', mallory);
      const [block] = await pod.anomalies.listBlocks();
      expect(block).toMatchObject({
        type: 'identity',
        authenticator: 'users',
        kind: 'authorization_failure',
      });
      await pod.anomalies.liftBlock(block.id, OPERATOR);
      await pod.counted(2, '/once', mallory);
      await pod.counted(2, '/admin', mallory);
      expect(await pod.anomalies.listBlocks()).toEqual([]);
      await expect(pod.anomalies.liftBlock(block.id, OPERATOR)).rejects.toThrow(NotFoundError);
      await pod.counted(1, '/admin', mallory);
      expect(await pod.send(1, '/', mallory)).toBe('blocked');
    });
  });
}

describe('who is counted', () => {
  test('a verified identity, wherever it calls from', async () => {
    const pod = await replica({ block: '1m', thresholds: ones });
    const token = tokenFor('mallory@example.com');
    for (const address of ['192.0.2.1', '192.0.2.2']) await pod.counted(1, '/admin', { token, address });
    expect(pod.raised()).toMatchObject([
      { subject: 'ma***@example.com', callerType: 'identity', severity: 'high' },
    ]);
    const refusal = await pod.postern.decide('/', { token: tokenFor('mallory@example.com', { jti: 'new' }) });
    expect(refusal).toMatchObject({
      code: 'blocked',
      responseHeaders: expect.arrayContaining([{ name: 'retry-after', value: '60' }]),
    });
    expect(await pod.send(1, '/', { token: tokenFor('mabel@example.com'), address: '192.0.2.2' })).toBe(
      'allowed',
    );
    expect(JSON.stringify([pod.postern.logs, await pod.anomalies.listBlocks()])).not.toContain('mallory');
  });

  test('an address for a forged token, never the subject that it claims', async () => {
    const pod = await replica({ block: '1m', thresholds: ones });
    const token = tokenFor('victim', {}, new SigningKey('HS256'));
    for (const address of ['2001:db8::1', '2001:db8::2']) await pod.counted(1, '/', { token, address });
    expect(await pod.anomalies.listBlocks()).toMatchObject([{ type: 'address', caller: '2001:db8::/64' }]);
    expect(await pod.send(1, '/', { address: '2001:db8::3' })).toBe('blocked');
    expect(await pod.send(1, '/', { token: tokenFor('victim'), address: '2001:db8::1' })).toBe('allowed');
  });

  test('an address for a cross-site request, not the visitor whose cookie it carries', async () => {
    const pod = await replica({ block: '1m', thresholds: ones });
    const cookie = `session=${tokenFor('victim')}`;
    expect(await pod.counted(3, 'POST /', { headers: { cookie, origin: 'https://other.example' } })).toBe(
      'csrf',
    );
    expect(pod.raised()).toMatchObject([{ callerType: 'address' }]);
    expect(await pod.send(1, '/', { headers: { cookie } })).toBe('allowed');
  });

  test('the client behind a trusted proxy; the proxy itself raises an alert but is never blocked', async () => {
    const pod = await replica({ block: '1m', thresholds: ones }, { trustedProxies: { peers: 'gateway' } });
    const via = (client?: string) => ({
      peer: 'gateway',
      address: '10.0.0.1',
      headers: { ...GUESSER.headers, ...(client && { 'x-forwarded-for': client }) },
    });
    for (const client of [undefined, '10.0.0.1', '198.51.100.7']) await pod.counted(3, '/', via(client));
    expect(pod.raised().map(({ callerType }) => callerType)).toEqual(['proxy', 'address']);
    expect(await pod.anomalies.listBlocks()).toMatchObject([{ caller: '198.51.100.7' }]);
    expect(await pod.send(1, '/', via())).toBe('invalid_api_key');
  });
});

describe('what is counted', () => {
  test('not missing or expired credentials, successes or shadow results', async () => {
    const pod = await replica({ thresholds: ones });
    expect(await pod.counted(3, '/')).toBe('missing_credentials');
    expect(await pod.counted(3, '/', { token: tokenFor('a', { exp: 1 }) })).toBe('expired_token');
    expect(await pod.counted(3, '/', { headers: { 'x-api-key': 'old key' } })).toBe('invalid_api_key');
    expect(await pod.counted(3, '/trial', { token: tokenFor('a') })).toBe('allowed');
    expect(pod.raised()).toEqual([]);
  });

  test('each kind by its own threshold, unless that is false', async () => {
    const pod = await replica({ thresholds: { authentication_failure: false } });
    await pod.counted(60, '/', GUESSER);
    for (const [times, target] of [
      [11, '/once'],
      [20, '/admin'],
      [50, '/a/../b'],
    ] as const) {
      const before = pod.raised().length;
      await pod.counted(times, target, { token: tokenFor('a') });
      expect(pod.raised()).toHaveLength(before);
      await pod.counted(1, target, { token: tokenFor('a') });
    }
    expect(pod.raised().map(({ kind }) => kind)).toEqual([
      'rate_limit_exceeded',
      'authorization_failure',
      'other_refusal',
    ]);
  });

  test('callers past the room in a batch are reported as uncounted', async () => {
    const { anomalies, postern } = await replica({});
    const decision = await postern.decide('/', GUESSER);
    for (let index = 0; index < MAX_PENDING + 7; index++)
      anomalies.observe?.({ ...decision, client: { ...decision.client, bucket: `${index}` } }, undefined);
    expect(postern.metrics.render()).toContain('postern_anomaly_uncounted_total 7\n');
  });
});

describe('settings', () => {
  test('counts and blocks survive a reload, and dropping `block` frees everyone', async () => {
    const pod = await replica({ block: '15m' });
    await pod.counted(2, '/', GUESSER);
    await pod.send(1, '/', GUESSER);
    await pod.postern.reload(shop({ block: '20m', thresholds: { authentication_failure: 3 } }));
    await pod.anomalies.flush();
    await pod.counted(1, '/', GUESSER);
    await pod.postern.reload();
    expect(await pod.send(1, '/', GUESSER)).toBe('blocked');
    await pod.postern.reload(shop({}));
    expect(await pod.send(1, '/', GUESSER)).toBe('invalid_api_key');
  });

  test('mistakes and risks are reported', async () => {
    const routes = [{ match: '/', public: true }];
    const anomalies = { window: '0s', thresholds: { authentication_failures: 3 } };
    expect((await mistakesIn({ routes, anomalies })).join('\n')).toMatch(
      /window: must be at least 1s.*authentication_failure"/s,
    );
    const { postern } = await replica({
      block: '1m',
      webhook: { url: 'https://alerts.invalid', secret: 'short' },
    });
    expect(postern.warnings.join('\n')).toMatch(/block: no proxy is trusted.*secret: is weak/s);
  });
});

describe('with an issuer to ask', () => {
  async function start(anomalies: object) {
    const issuer = await startUpstream((_request, response) => response.end('{"active":false}'));
    const opaque = {
      type: 'introspection',
      url: issuer.url,
      clientId: 'a',
      clientSecret: 'b',
      audience: 'shop',
    };
    const pod = await replica(anomalies, {
      authenticators: { opaque, partners: { type: 'apiKey', file: 'keys.yaml', from: 'bearer' } },
      limits: { four: { requests: 4, per: '1d' } },
      defaults: { authenticate: ['opaque', 'partners'], limits: 'four' },
      routes: { match: '/' },
    });
    return { issuer, pod };
  }

  test("a blocked address's guesses still count against its limits, and so stop causing lookups", async () => {
    const { issuer, pod } = await start({ thresholds: ones, block: '1m' });
    const outcomes = [];
    for (let guess = 0; guess < 8; guess++)
      outcomes.push(await pod.counted(1, '/', { token: `guess${guess}` }));
    expect(outcomes).toEqual(['invalid_token', 'invalid_token', ...Array(6).fill('blocked')]);
    expect(issuer.requests).toHaveLength(4);
  });

  test('an expired API key is not sent to it, and counts towards nothing', async () => {
    const { issuer, pod } = await start({ thresholds: ones });
    expect(await pod.counted(3, '/', { token: 'old key' })).toBe('invalid_api_key');
    expect(issuer.requests).toEqual([]);
    expect(pod.raised()).toEqual([]);
  });
});
