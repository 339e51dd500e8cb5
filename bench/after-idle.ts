// Latency when 1,000 Checks a second begin after a pause, as real traffic does.
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp } from '../test/support/cleanup.js';
import { releasedBuild } from './lib/builds.js';
import { benchKey } from './lib/checks.js';
import { median, medianRatio, percentile, printTable } from './lib/figures.js';
import { Load } from './lib/load.js';
import { baseSetup, repeating } from './lib/scenarios.js';
import { leaveFirstCore, servePostern, startFloor } from './lib/servers.js';

const WARM_UP_MS = 6000;
const BURST_MS = 3000;
/** With the other servers' bursts, each is idle for 12 s: V8 begins to tidy an idle heap after 8. */
const PAUSE_MS = 6000;
const ROUNDS = 7;

try {
  console.log(`${leaveFirstCore()}\n`);
  const setup = baseSetup(benchKey());
  const unnamed = repeating().map((each) => ({ ...each, subject: undefined }));
  const servers = [
    { title: 'Floor', load: new Load((await startFloor()).address, unnamed) },
    { title: 'postern', load: new Load((await servePostern(setup)).address, repeating()) },
    {
      title: 'The release',
      load: new Load((await servePostern({ ...setup, build: releasedBuild() })).address, repeating()),
    },
  ].map((server) => ({ ...server, p99s: [] as number[] }));
  for (const { load } of servers) await load.saturate(WARM_UP_MS, 8);
  for (let round = 0; round < ROUNDS; round++) {
    await sleep(PAUSE_MS);
    for (const { title, load, p99s } of servers)
      p99s.push(percentile((await load.pace(BURST_MS, 1000)).assertAllRight(title).latencies, 0.99));
  }
  printTable(
    servers.map(({ title, p99s }) => ({
      Server: title,
      'p99 ms': median(p99s).toFixed(1),
      '× floor': medianRatio(p99s, servers[0].p99s).toFixed(1),
      'By round': p99s.map((ms) => ms.toFixed(1)).join(', '),
    })),
  );
} finally {
  await cleanUp();
}
