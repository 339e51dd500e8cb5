// What a pod really runs: modest traffic through Envoy, with a Redis limit, the decision log and the access-log stream.
import { cleanUp } from '../test/support/cleanup.js';
import { type Build, releasedBuild, thisBuild } from './lib/builds.js';
import { benchKey } from './lib/checks.js';
import { median, medianRatio, percentile, printTable } from './lib/figures.js';
import { callsFrom, HttpLoad, startProxy } from './lib/proxy.js';
import { baseSetup, returningCallers, withRedisLimit } from './lib/scenarios.js';
import { cpuMicroseconds, leaveFirstCore, residentMegabytes, servePostern } from './lib/servers.js';

const RATES = [1000, 300, 100];
const WARM_UP_MS = 20_000;
const ROUND_MS = 2000;
const ROUNDS = 15;

async function startPod(build: Build) {
  const { pid, address } = await servePostern({ ...baseSetup(benchKey(), await withRedisLimit()), build });
  return { pid, load: new HttpLoad(await startProxy(address), callsFrom(returningCallers)) };
}

type Pod = Awaited<ReturnType<typeof startPod>>;

/** All pods run at the same time, so that none is ever idle, and all meet the same machine. */
async function measure(pods: Pod[], rate: number) {
  const results = pods.map(() => ({ cpu: [] as number[], latencies: [] as number[], memory: 0 }));
  const run = async ({ pid, load }: Pod, index: number): Promise<void> => {
    const used = cpuMicroseconds(pid);
    const tally = (await load.pace(ROUND_MS, rate)).assertAllRight(`${rate} a second`);
    const result = results[index];
    result.cpu.push((cpuMicroseconds(pid) - used) / tally.total);
    result.latencies.push(...tally.latencies);
    result.memory = Math.max(result.memory, residentMegabytes(pid));
  };
  for (let round = 0; round < ROUNDS; round++) await Promise.all(pods.map(run));
  return results;
}

try {
  console.log(`${leaveFirstCore()}\n`);
  const pods = [await startPod(thisBuild()), await startPod(releasedBuild())];
  await Promise.all(pods.map(({ load }) => load.pace(WARM_UP_MS, RATES[0])));
  const rows = [];
  for (const rate of RATES) {
    const [now, release] = await measure(pods, rate);
    rows.push({
      'Requests/s': rate,
      'CPU µs': median(now.cpu).toFixed(0),
      "The release's": median(release.cpu).toFixed(0),
      '× release': medianRatio(now.cpu, release.cpu).toFixed(2),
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
