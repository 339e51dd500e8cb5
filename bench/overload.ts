// What is left of the useful rate at three times capacity, under a flood of forged tokens, and during a large reload.
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp } from '../test/support/cleanup.js';
import { send } from '../test/support/http-client.js';
import { benchKey, type Question, question, questionsFrom, tokenCallers, tokenFor } from './lib/checks.js';
import { percentile, printTable } from './lib/figures.js';
import { DEADLINE_MS, Load, type Tally } from './lib/load.js';
import { baseSetup, everNew, repeating } from './lib/scenarios.js';
import { leaveFirstCore, residentMegabytes, type Setup, servePostern } from './lib/servers.js';

const SECONDS = 6;
/** A circuit breaker in Envoy, as docs/performance.md sets it. */
const ENVOY_MAX_REQUESTS = 128;

/** Runs `work`, and gives the longest that a probe had to wait meanwhile. */
async function probing(healthUrl: string, work: Promise<Tally>): Promise<[Tally, number]> {
  let slowest = 0;
  for (let tally: Tally | undefined; ; tally = await Promise.race([work, sleep(200, undefined)])) {
    if (tally) return [tally, slowest];
    const start = performance.now();
    await send(healthUrl, '/healthz');
    slowest = Math.max(slowest, performance.now() - start);
  }
}

async function atThreeTimesCapacity(work: string, setup: Setup, questions: Question[], maxInFlight: number) {
  const server = await servePostern(setup);
  const load = new Load(server.address, questions, DEADLINE_MS);
  await load.saturate(4000);
  const before = (await load.saturate(2000)).right / 2;
  const [tally, probeMs] = await probing(
    server.healthUrl,
    load.pace(SECONDS * 1000, 3 * before, maxInFlight),
  );
  const megabytes = residentMegabytes(server.pid);
  // Measured on both sides, against the machine's drift.
  const peak = (before + (await load.saturate(2000)).right / 2) / 2;
  const row = {
    Work: work,
    'In flight': maxInFlight === Infinity ? 'unbounded' : maxInFlight,
    'Peak/s': peak.toFixed(0),
    'Useful/s': (tally.right / SECONDS).toFixed(0),
    Share: `${((100 * tally.right) / SECONDS / peak).toFixed(0)}%`,
    Wrong: tally.wrong,
    'Slowest probe ms': probeMs.toFixed(0),
    MB: megabytes.toFixed(0),
  };
  await cleanUp();
  return row;
}

async function overload(): Promise<void> {
  const [cheap, dear] = [benchKey(), benchKey('ES384')];
  const [newTokens, dearTokens] = [everNew(), questionsFrom(tokenCallers(dear, 25_000))];
  const works = [
    ['Cached tokens', cheap, repeating()],
    ['New RS256 tokens', cheap, newTokens],
    ['New ES384 tokens', dear, dearTokens],
  ];
  const rows = [];
  for (const maxInFlight of [Infinity, ENVOY_MAX_REQUESTS]) {
    for (const [work, key, questions] of works)
      rows.push(await atThreeTimesCapacity(work, baseSetup(key), questions, maxInFlight));
  }
  printTable(rows);
}

const summary = (tally: Tally): string => `${tally}; p99 ${percentile(tally.latencies, 0.99).toFixed(0)} ms`;

async function forgedFlood(): Promise<void> {
  const key = benchKey();
  const server = await servePostern(baseSetup(key));
  const forged = Array.from({ length: 2000 }, (_, n) => {
    const authorization = `Bearer ${tokenFor(key, `mallory-${n}`).slice(0, -8)}AAAAAAAA`;
    return question('/api/v1/things0/1', { authorization }, { status: 401 });
  });
  const regulars = new Load(server.address, repeating(), DEADLINE_MS);
  await regulars.saturate(2000, 32);
  const flood = new Load(server.address, forged, DEADLINE_MS).saturate(SECONDS * 1000, 900);
  console.log(`Cached tokens at 1,000/s: ${summary(await regulars.pace(SECONDS * 1000, 1000))}`);
  console.log(`  beside 900 forged tokens always in flight: ${await flood}`);
  await cleanUp();
}

async function largeReloads(): Promise<void> {
  const setup = baseSetup(benchKey(), {}, 10_000);
  const server = await servePostern(setup);
  const load = new Load(server.address, repeating({ routes: 10_000 }), DEADLINE_MS);
  await load.saturate(2000, 32);
  const running = load.pace(24_000, 1000);
  for (let change = 0; change < 3; change++) {
    server.folder.write('postern.yaml', `${setup.config}# ${change}\n`);
    await sleep(8000);
  }
  const reloads = server.folder.read('log.jsonl').split('configuration reloaded').length - 1;
  console.log(`1,000/s through ${reloads} reloads of 10,000 routes: ${summary(await running)}`);
}

try {
  console.log(`${leaveFirstCore()}\n`);
  const parts = { overload, forged: forgedFlood, reload: largeReloads };
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(parts))
    await parts[name]();
} finally {
  await cleanUp();
}
