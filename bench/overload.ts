// What is left of the useful rate at three times capacity, under a flood of forged tokens, and during a large reload.
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp } from '../test/support/cleanup.js';
import { send } from '../test/support/http-client.js';
import { benchKey, type Question, question, questionsFrom, tokenCallers, tokenFor } from './lib/checks.js';
import { median, percentile, printTable } from './lib/figures.js';
import { DEADLINE_MS, Load, type Tally } from './lib/load.js';
import { baseSetup, everNew, repeating } from './lib/scenarios.js';
import { leaveFirstCore, residentMegabytes, type Setup, servePostern } from './lib/servers.js';

const SECONDS = 6;
const PEAK_SECONDS = 2;
const ROUNDS = 9;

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

async function peakOf(load: Load): Promise<number> {
  return (await load.saturate(PEAK_SECONDS * 1000)).right / PEAK_SECONDS;
}

async function atThreeTimesCapacity(work: string, setup: Setup, questions: Question[]) {
  const server = await servePostern(setup);
  const load = new Load(server.address, questions, DEADLINE_MS);
  await load.saturate(5000);
  const rounds = [];
  for (let before = await peakOf(load); rounds.length < ROUNDS; ) {
    const [tally, probeMs] = await probing(server.healthUrl, load.pace(SECONDS * 1000, 3 * before));
    const megabytes = residentMegabytes(server.pid);
    // Measured on both sides, against the machine's drift.
    const after = await peakOf(load);
    const peak = (before + after) / 2;
    rounds.push({ tally, probeMs, megabytes, peak, share: (100 * tally.right) / SECONDS / peak });
    before = after;
  }
  await cleanUp();
  const shares = rounds.map(({ share }) => share);
  return {
    Work: work,
    'Peak/s': median(rounds.map(({ peak }) => peak)).toFixed(0),
    'Useful %': `${median(shares).toFixed(0)} (${Math.min(...shares).toFixed(0)} to ${Math.max(...shares).toFixed(0)})`,
    'p99 ms': median(rounds.map(({ tally }) => percentile(tally.latencies, 0.99))).toFixed(0),
    Unanswered: rounds.reduce((sum, { tally }) => sum + tally.failed, 0),
    Wrong: rounds.reduce((sum, { tally }) => sum + tally.wrong, 0),
    'Slowest probe ms': Math.max(...rounds.map(({ probeMs }) => probeMs)).toFixed(0),
    MiB: Math.max(...rounds.map(({ megabytes }) => megabytes)).toFixed(0),
  };
}

async function overload(): Promise<void> {
  const [cheap, dear] = [benchKey(), benchKey('ES384')];
  printTable([
    await atThreeTimesCapacity('Cached tokens', baseSetup(cheap), repeating()),
    await atThreeTimesCapacity('New RS256 tokens', baseSetup(cheap), everNew()),
    await atThreeTimesCapacity(
      'New ES384 tokens',
      baseSetup(dear),
      questionsFrom(tokenCallers(dear, 25_000)),
    ),
  ]);
}

const summary = (tally: Tally): string => `${tally}; p99 ${percentile(tally.latencies, 0.99).toFixed(0)} ms`;

/** On one connection, as Envoy would send both. */
async function forgedFlood(): Promise<void> {
  const key = benchKey();
  const server = await servePostern(baseSetup(key));
  const forged = Array.from({ length: 2000 }, (_, n) => {
    const authorization = `Bearer ${tokenFor(key, `mallory-${n}`).slice(0, -8)}AAAAAAAA`;
    return question('/api/v1/things0/1', { authorization }, { status: 401 });
  });
  const regulars = new Load(server.address, repeating(), DEADLINE_MS);
  const forgers = new Load(regulars, forged);
  await regulars.saturate(2000);
  await forgers.saturate(2000);
  const rate = Math.round(3 * (await peakOf(forgers)));
  const flood = forgers.pace(SECONDS * 1000, rate);
  console.log(`Cached tokens at 1,000/s: ${summary(await regulars.pace(SECONDS * 1000, 1000))}`);
  console.log(`  beside forged tokens at ${rate}/s, three times capacity: ${await flood}`);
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
