// What a pod really runs: modest traffic through Envoy, with a Redis limit, the decision log and the access-log stream.
import { cleanUp } from '../test/support/cleanup.js';
import { type Build, releasedBuild, thisBuild } from './lib/builds.js';
import { benchKey } from './lib/checks.js';
import { medianRatio, percentile, printTable } from './lib/figures.js';
import { callsFrom, HttpLoad, startProxy } from './lib/proxy.js';
import { baseSetup, returningCallers, withRedisLimit } from './lib/scenarios.js';
import { cpuMicroseconds, leaveFirstCore, residentMegabytes, servePostern } from './lib/servers.js';

const RATES = [1000, 300, 100];
const WARM_UP_MS = 15_000;
const TURN_MS = 1000;
const ROUNDS = 31;

/** Unlike a median, it counts what only some rounds pay for: collecting garbage, and compiling again. */
const mean = (values: number[]): number => values.reduce((sum, value) => sum + value) / values.length;

async function startPod(build: Build) {
  const { pid, address } = await servePostern({ ...baseSetup(benchKey(), await withRedisLimit()), build });
  return { pid, load: new HttpLoad(await startProxy(address), callsFrom(returningCallers)) };
}

type Pod = Awaited<ReturnType<typeof startPod>>;

/** Pods take turns, so that each has the core to itself. Access logs come late, so a round's CPU is read at its end. */
async function measure(pods: Pod[], rate: number) {
  const results = pods.map(() => ({ cpu: [] as number[], latencies: [] as number[], memory: 0 }));
  for (let round = 0; round < ROUNDS; round++) {
    const used = pods.map(({ pid }) => cpuMicroseconds(pid));
    const tallies = [];
    for (const { load } of pods) tallies.push((await load.pace(TURN_MS, rate)).assertAllRight(`${rate}/s`));
    for (const [index, { pid }] of pods.entries()) {
      const result = results[index];
      result.cpu.push((cpuMicroseconds(pid) - used[index]) / tallies[index].total);
      result.latencies.push(...tallies[index].latencies);
      result.memory = Math.max(result.memory, residentMegabytes(pid));
    }
  }
  return results;
}

try {
  console.log(`${leaveFirstCore()}\n`);
  const pods = [await startPod(thisBuild()), await startPod(releasedBuild())];
  await Promise.all(pods.map(({ load }) => load.saturate(WARM_UP_MS, 2)));
  const rows = [];
  for (const rate of RATES) {
    const [now, release] = await measure(pods, rate);
    rows.push({
      'Requests/s': rate,
      'CPU µs': mean(now.cpu).toFixed(0),
      "The release's": mean(release.cpu).toFixed(0),
      '× release': (mean(now.cpu) / mean(release.cpu)).toFixed(2),
      'In the median round': medianRatio(now.cpu, release.cpu).toFixed(2),
      'p99 ms': percentile(now.latencies, 0.99).toFixed(1),
      "The release's p99": percentile(release.latencies, 0.99).toFixed(1),
      MiB: now.memory.toFixed(0),
      "The release's MiB": release.memory.toFixed(0),
    });
  }
  printTable(rows);
} finally {
  await cleanUp();
}
