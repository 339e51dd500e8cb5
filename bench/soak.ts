// Ten minutes of a million distinct callers, with reloads and Redis restarts. Usage: soak.ts [MINUTES]
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp } from '../test/support/cleanup.js';
import { send } from '../test/support/http-client.js';
import { startRedis } from '../test/support/redis.js';
import { SigningKey } from '../test/support/tokens.js';
import { AUDIENCE, benchKey, ISSUER, type Question, question, tokenFor } from './lib/checks.js';
import { median, printTable } from './lib/figures.js';
import { Load, Tally } from './lib/load.js';
import { baseSetup } from './lib/scenarios.js';
import { leaveFirstCore, residentMegabytes, servePostern } from './lib/servers.js';

const MINUTES = Number(process.argv[2] ?? 10);
const CALLERS_PER_MINUTE = 100_000;
const STEP_MS = 10_000;
/** How much more memory the last fifth of the run may use than the middle one. */
const MAX_GROWTH = 1.1;

// HS256, since signing a million RS256 tokens would take longer than the soak.
const key = new SigningKey('HS256');
let callers = 0;

/** Each caller is new. One in twenty lacks the role, and one in twenty has a forged token. */
function nextQuestion(): Question {
  const subject = `caller-${callers++}`;
  const token = tokenFor(key, subject, callers % 20 === 1 ? [] : undefined);
  const forged = callers % 20 === 2;
  const authorization = `Bearer ${forged ? `${token.slice(0, -8)}AAAAAAAA` : token}`;
  // A 401 counts by address, so each forger gets one of its own.
  const client = `100.${64 + ((callers >> 16) & 63)}.${(callers >> 8) & 255}.${callers & 255}`;
  const status = forged ? 401 : callers % 20 === 1 ? 403 : 200;
  return question(
    `/api/v1/things${callers % 10}/${callers}`,
    { authorization, 'x-forwarded-for': client },
    { status, subject },
  );
}

try {
  console.log(`${leaveFirstCore()}\n`);
  const redis = await startRedis();
  const setup = baseSetup(benchKey(), {
    authenticators: {
      users: { type: 'jwt', issuer: ISSUER, audience: AUDIENCE, keys: { secret: key.secret } },
    },
    log: { decisions: 'all' },
    counters: { url: redis.url },
    trustedProxies: { networks: '10.8.0.0/16' },
    limits: { api: { requests: 100, per: '1m' } },
    defaults: { authenticate: 'users', limits: 'api' },
  });
  const server = await servePostern({ config: setup.config }, '/dev/null');
  const load = new Load(server.address, nextQuestion);
  const tally = new Tally();
  const memory: number[] = [];
  let restarts = 0;

  for (let step = 0; step < (MINUTES * 60_000) / STEP_MS; step++) {
    const running = load.saturate(STEP_MS, 32, tally);
    server.folder.write('postern.yaml', `${setup.config}# ${step}\n`);
    if (step % 6 === 3) {
      await redis.kill();
      await sleep(3000);
      await redis.start();
      restarts++;
    }
    await running;
    memory.push(residentMegabytes(server.pid));
  }

  const fifth = Math.floor(memory.length / 5);
  const fifths = [0, 1, 2, 3, 4].map((n) => median(memory.slice(n * fifth, (n + 1) * fifth)));
  const reloads = /reloads_total\{result="success"\} (\d+)/.exec(
    (await send(server.healthUrl, '/metrics')).text,
  )?.[1];
  printTable([
    Object.fromEntries(fifths.map((megabytes, n) => [`MiB in fifth ${n + 1}`, megabytes.toFixed(0)])),
  ]);
  console.log(`${callers} callers, ${reloads} reloads, ${restarts} Redis restarts: ${tally}`);
  assert.equal(tally.right + tally.late, tally.total, 'some answers were not right');
  assert.ok(callers >= MINUTES * CALLERS_PER_MINUTE, 'this machine sent too few callers; give more minutes');
  assert.ok(fifths[4] <= fifths[2] * MAX_GROWTH, 'memory did not level off');
} finally {
  await cleanUp();
}
