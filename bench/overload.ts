// What is still served through Envoy at three times the capacity of a postern that is short of CPU.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { DEFAULT_MAX_CHECKS } from '../src/cli/inject/names.js';
import { cleanUp, onCleanup } from '../test/support/cleanup.js';
import { startHttpServer } from '../test/support/upstream.js';
import { AUDIENCE, benchKey, type Caller, tokenCallers } from './lib/checks.js';
import { median, printTable } from './lib/figures.js';
import type { Tally } from './lib/load.js';
import { type Call, callsFrom, HttpLoad, startProxy } from './lib/proxy.js';
import { baseSetup, returningCallers, USERS } from './lib/scenarios.js';
import { leaveFirstCore, residentMegabytes, type Started, servePostern } from './lib/servers.js';

/** A Kubernetes CPU limit lets a process run for its share of each such period. */
const PERIOD_MS = 100;
const CAPACITY_SECONDS = 3;
const OVERLOAD_SECONDS = 5;
const ISSUER_DELAY_MS = 200;

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    caps: { type: 'string', default: `${DEFAULT_MAX_CHECKS}` },
    rounds: { type: 'string', default: '5' },
    millicores: { type: 'string', default: '400' },
  },
});

const key = benchKey();
const percent = (part: number, whole: number): string => ((100 * part) / whole).toFixed(0);
const sum = (tallies: Tally[], count: 'right' | 'wrong' | 'total'): number =>
  tallies.reduce((total, tally) => total + tally[count], 0);

function starve({ child }: Started): void {
  const timer = setInterval(() => {
    child.signal('SIGCONT');
    setTimeout(() => child.signal('SIGSTOP'), (PERIOD_MS * Number(options.millicores)) / 1000);
  }, PERIOD_MS);
  onCleanup(() => clearInterval(timer));
}

function forged({ subject, credential }: Caller): Caller {
  return { subject, credential: { authorization: `${credential.authorization.slice(0, -8)}AAAAAAAA` } };
}

/** Two of every three requests are `excess`. Capacity is measured for that same mix, before and after each round. */
async function atThreeTimesCapacity(title: string, cap: number, usual: Call[], excess: Call[]) {
  const server = await servePostern(baseSetup(key), '/dev/null');
  const port = await startProxy(server.address, cap);
  const mix = excess.flatMap((call, n) => (n % 2 ? [call, usual[(n >> 1) % usual.length]] : [call]));
  const [mixed, good, flood] = [mix, usual, excess].map((calls) => new HttpLoad(port, calls));
  const capacityNow = async () =>
    (await mixed.saturate(CAPACITY_SECONDS * 1000, Math.min(128, cap - 8))).right / CAPACITY_SECONDS;
  await mixed.saturate(8000, 32);
  starve(server);
  const rounds = [];
  for (let before = await capacityNow(); rounds.length < Number(options.rounds); ) {
    const ms = OVERLOAD_SECONDS * 1000;
    const tallies = await Promise.all([good.pace(ms, before), flood.pace(ms, 2 * before)]);
    const memory = residentMegabytes(server.pid);
    await sleep(500);
    const after = await capacityNow();
    const capacity = (before + after) / 2;
    rounds.push({ tallies, memory, capacity, served: sum(tallies, 'right') / OVERLOAD_SECONDS / capacity });
    before = after;
  }
  const served = rounds.map((round) => round.served);
  const ofUsual = rounds.map(({ tallies }) => tallies[0]);
  return {
    Excess: title,
    Cap: cap,
    'Capacity/s': median(rounds.map(({ capacity }) => capacity)).toFixed(0),
    'Served, % of capacity': `${percent(median(served), 1)} (${percent(Math.min(...served), 1)} to ${percent(Math.max(...served), 1)})`,
    'Good tokens allowed, %': percent(sum(ofUsual, 'right'), sum(ofUsual, 'total')),
    Wrong: sum(
      rounds.flatMap(({ tallies }) => tallies),
      'wrong',
    ),
    'MiB by round': rounds.map(({ memory }) => memory.toFixed(0)).join(', '),
  };
}

/** Checks that wait hold a place too, so a low cap refuses other callers while postern has CPU to spare. */
async function besideWaitingChecks(cap: number) {
  const issuer = await startHttpServer(async (request, response) => {
    request.resume();
    await sleep(ISSUER_DELAY_MS);
    response.setHeader('content-type', 'application/json').end('{"active":false}');
  });
  const opaque = {
    type: 'introspection',
    url: issuer.url,
    clientId: 'a',
    clientSecret: 'b',
    audience: AUDIENCE,
  };
  const setup = baseSetup(key, {
    authenticators: { users: USERS, opaque },
    limits: {
      search: {
        algorithm: 'tokenBucket',
        requests: 200,
        burst: 1,
        per: '1s',
        by: 'global',
        queue: { size: 60, maxWait: '300ms' },
      },
    },
    routes: [
      { match: '/api/{**rest}' },
      { match: '/opaque', authenticate: 'opaque' },
      { match: '/search', limits: 'search' },
    ],
  });
  const port = await startProxy((await servePostern(setup, '/dev/null')).address, cap);
  const calls = callsFrom(returningCallers);
  const unknown = Array.from({ length: 10_000 }, (_, n) => ({
    path: '/opaque',
    authorization: `Bearer opaque${n}`,
    status: 401,
  }));
  const searches = calls.map((call) => ({ ...call, path: '/search' }));
  const loads = [calls, unknown, searches].map((each) => new HttpLoad(port, each));
  const run = (ms: number) => Promise.all(loads.map((load) => load.pace(ms, 400)));
  await run(5000);
  const [others] = await run(10_000);
  return { Cap: cap, 'Other callers allowed, %': percent(others.right, others.total) };
}

const usual = callsFrom(returningCallers);
const PARTS = {
  cached: (cap: number) => atThreeTimesCapacity('Cached tokens', cap, usual, usual),
  new: (cap: number) => atThreeTimesCapacity('New tokens', cap, usual, callsFrom(tokenCallers(key, 12_000))),
  forged: (cap: number) =>
    atThreeTimesCapacity('Forged tokens', cap, usual, callsFrom(tokenCallers(key, 2000).map(forged), 401)),
  waiting: besideWaitingChecks,
};

try {
  console.log(`${leaveFirstCore()}\n`);
  for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS)) {
    const rows = [];
    for (const cap of options.caps.split(',')) {
      rows.push(await PARTS[name](Number(cap)));
      await cleanUp();
    }
    printTable(rows);
  }
} finally {
  await cleanUp();
}
