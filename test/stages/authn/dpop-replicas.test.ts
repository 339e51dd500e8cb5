import { describe, expect, it } from 'vitest';
import { compile } from '../../support/compile.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { DpopClient } from './dpop-client.js';
import { LocalIssuer } from './harness.js';

describe.skipIf(lacks('redis-server'))('DPoP on replicas that share Redis', () => {
  it('accepts a proof on one replica only, and none while Redis is down', async () => {
    const [issuer, holder, redis] = [new LocalIssuer(), new DpopClient(), await startRedis()];
    const config = {
      counters: { url: redis.url, timeout: '2s' },
      authenticators: { bound: { ...issuer.authenticator, binding: 'dpop' } },
      routes: [{ match: '/', authenticate: 'bound' }],
    };
    const [first, second] = [
      await compile(config, { serving: true }),
      await compile(config, { serving: true }),
    ];
    const htu = 'https://shop.example.com/';
    const proven = () => ({
      headers: holder.headers(issuer.token({ cnf: holder.cnf }), { htu }),
      now: Date.now(),
    });
    const call = proven();
    expect(await first.outcome(htu, call)).toBe('allowed');
    expect(await second.outcome(htu, call)).toBe('invalid_token');
    expect(await second.outcome(htu, proven())).toBe('allowed');
    await redis.kill();
    expect(await first.outcome(htu, proven())).toBe('unavailable');
  });
});
