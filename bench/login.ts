// CPU per Check for a signed-in browser, against one with a cached JWT, in alternating turns.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { requestFromUrl } from '../src/core/request-from-url.js';
import { CheckClient } from '../src/server/envoy/check-client.js';
import { PAGE, SITE, startLoginIssuer } from '../test/stages/authn/oidc/harness.js';
import { cleanUp, onCleanup } from '../test/support/cleanup.js';
import { startRedis } from '../test/support/redis.js';
import { AUDIENCE, benchKey, type Caller, ISSUER, questionsFrom, tokenCallers } from './lib/checks.js';
import { median, medianRatio, printTable } from './lib/figures.js';
import { Load } from './lib/load.js';
import { cpuMicroseconds, leaveFirstCore, servePostern } from './lib/servers.js';

const USERS = 100;
const ROUNDS = 31;
const TURN_MS = 300;
const WARM_UP_MS = 6000;
/** A browser has other cookies, so postern must write the header anew without its own. */
const OTHER_COOKIES = `theme=dark; _ga=GA1.1.${Date.now()}.${Date.now()}`;

console.log(leaveFirstCore());
try {
  const [issuer, redis, key] = [await startLoginIssuer(), await startRedis(), benchKey()];
  const server = await servePostern({
    config: {
      authenticators: {
        web: issuer.authenticator,
      },
      counters: { url: redis.url, timeout: '1s' },
      routes: [{ match: '/api/{**rest}', authenticate: 'web', require: { roles: 'Customer' } }],
    },
  });
  const plain = await servePostern({
    config: {
      authenticators: {
        users: { type: 'jwt', issuer: ISSUER, audience: AUDIENCE, keys: { file: 'keys.json' } },
      },
      routes: [{ match: '/api/{**rest}', authenticate: 'users', require: { roles: 'Customer' } }],
    },
    files: { 'keys.json': { keys: [key.jwk] } },
  });

  const client = new CheckClient(server.address);
  onCleanup(() => client.close());
  const visit = async (path: string, cookie = '') => {
    const { responseHeaders } = await client.ask(
      requestFromUrl(SITE + path, { headers: { ...PAGE, cookie } }),
    );
    const first = (name: string) =>
      responseHeaders.find((header) => header.name === name)?.value ?? assert.fail(name);
    return { location: first('location'), cookie: first('set-cookie').split(';')[0] };
  };
  const browsers: Caller[] = [];
  while (browsers.length < USERS) {
    const subject = randomUUID();
    issuer.claims = {
      sub: subject,
      sid: subject,
      azp: 'shop',
      scope: 'openid orders.read',
      roles: ['Customer', 'Reader'],
    };
    const begun = await visit('/api/');
    const { cookie } = await visit(issuer.approve(begun.location), begun.cookie);
    browsers.push({ subject, credential: { cookie: `${OTHER_COOKIES}; ${cookie}` } });
  }

  const admin = new Redis(redis.url);
  onCleanup(() => admin.disconnect());
  const scriptCalls = async () =>
    Number(/cmdstat_evalsha:calls=(\d+)/.exec(await admin.info('commandstats'))?.[1]);
  const contenders = [
    {
      name: 'Cached JWT',
      pid: plain.pid,
      load: new Load(plain.address, questionsFrom(tokenCallers(key, USERS))),
    },
    { name: 'Signed in', pid: server.pid, load: new Load(server.address, questionsFrom(browsers)) },
  ].map((contender) => ({ ...contender, cpu: [] as number[], checks: 0, calls: 0 }));
  for (const { load } of contenders) await load.saturate(WARM_UP_MS);
  for (let round = 0; round < ROUNDS; round++) {
    for (const contender of contenders) {
      const [calls, cpu] = [await scriptCalls(), cpuMicroseconds(contender.pid)];
      const { total } = (await contender.load.saturate(TURN_MS)).assertAllRight(contender.name);
      contender.cpu.push((cpuMicroseconds(contender.pid) - cpu) / total);
      contender.calls += (await scriptCalls()) - calls;
      contender.checks += total;
    }
  }
  printTable(
    contenders.map(({ name, cpu, calls, checks }) => ({
      Caller: name,
      'CPU µs': median(cpu).toFixed(1),
      Ratio: medianRatio(cpu, contenders[0].cpu).toFixed(2),
      'Redis calls per Check': (calls / checks).toFixed(3),
    })),
  );
} finally {
  await cleanUp();
}
