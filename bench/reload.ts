// Whether Checks are answered in time while a large configuration is reloaded.
import { setTimeout as sleep } from 'node:timers/promises';
import { cleanUp } from '../test/support/cleanup.js';
import { benchKey } from './lib/checks.js';
import { percentile } from './lib/figures.js';
import { DEADLINE_MS, Load } from './lib/load.js';
import { baseSetup, repeating } from './lib/scenarios.js';
import { leaveFirstCore, servePostern } from './lib/servers.js';

try {
  console.log(`${leaveFirstCore()}\n`);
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
  const tally = await running;
  console.log(
    `1,000/s through ${reloads} reloads of 10,000 routes: ${tally}; p99 ${percentile(tally.latencies, 0.99).toFixed(0)} ms`,
  );
} finally {
  await cleanUp();
}
