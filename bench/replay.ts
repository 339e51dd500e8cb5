// Replay's speed and memory as the log grows, and what log.replay adds to a decision line:
// npm run build && npx tsx bench/replay.ts [--sizes 10000,100000]
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { Readable, Writable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { Metrics } from '../src/common/metrics.js';
import { DecisionReporter } from '../src/observers/telemetry/decision-reporter.js';
import { Logger } from '../src/observers/telemetry/logger.js';
import { as, record, type Sent, shop } from '../test/cli/replay/recording.js';
import { cleanUp } from '../test/support/cleanup.js';
import { compile } from '../test/support/compile.js';
import { tempFolder } from '../test/support/folder.js';
import { POSTERN_BIN, writeConfig } from '../test/support/postern.js';
import { medianMs, rounded, sizesOr } from './lib/stores.js';

const HEAP_MB = 64;
const LINES_PER_RUN = 5000;
const PRINT_USAGE =
  'data:text/javascript,process.on("exit", () => console.error(JSON.stringify(process.resourceUsage())))';

const headers = {
  accept: '*/*',
  'user-agent': 'Mozilla/5.0 (X11; Linux x86_64)',
  'x-forwarded-proto': 'https',
};
const config = (roles: string[]) =>
  shop([{ match: '/reports/{id}', require: { roles } }, { match: '/orders' }]);

/** A stricter policy refuses the first of these. */
const traffic: Sent[] = [
  ['/reports/7', as({ sub: 'CALLER', roles: ['Manager'] }, { headers })],
  ['/reports/7', as({ sub: 'CALLER', roles: ['Admin'] }, { headers })],
  ['/orders?page=2', as({ sub: 'CALLER', scope: 'orders.read' }, { headers })],
  ['/orders', { headers }],
];

async function replaying(size: number): Promise<object> {
  const lines = await record(config(['Manager', 'Admin']), traffic);
  const rounds = Math.ceil(size / traffic.length);
  function* log(): Generator<string> {
    for (let round = 0; round < rounds; round++) yield lines.replaceAll('CALLER', `user-${round}`);
  }
  const file = writeConfig(tempFolder(), config(['Admin']));
  const flags = [`--max-old-space-size=${HEAP_MB}`, '--import', PRINT_USAGE];
  const child = spawn(process.execPath, [
    ...flags,
    POSTERN_BIN,
    'replay',
    '-c',
    file,
    '--json',
    '--no-progress',
    '-',
  ]);
  const [stdout, stderr] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    pipeline(Readable.from(log()), child.stdin),
  ]);
  const { changed, unchanged } = JSON.parse(stdout);
  assert.deepEqual([changed, unchanged], [rounds, rounds * (traffic.length - 1)]);
  const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(stderr);
  return {
    lines: rounds * traffic.length,
    'CPU (s)': rounded((userCPUTime + systemCPUTime) / 1e6),
    'peak memory (MiB)': Math.round(maxRSS / 1024),
  };
}

async function logging(replay: boolean): Promise<object> {
  const postern = await compile({ ...config(['Admin']), log: { replay } });
  const decision = await postern.decide(...(traffic[2] as [string, object]));
  const logger = new Logger(new Writable({ write: (_chunk, _encoding, done) => done() }), new Metrics());
  const reporter = new DecisionReporter(logger, new Metrics());
  const perRun = await medianMs(9, async () => {
    for (let n = 0; n < LINES_PER_RUN; n++) reporter.report(postern.configuration, decision, 0, undefined);
  });
  return { 'log.replay': replay, 'a decision line (µs)': rounded((perRun * 1000) / LINES_PER_RUN) };
}

try {
  const rows: object[] = [];
  for (const size of sizesOr('100000,1000000')) rows.push(await replaying(size));
  console.table(rows);
  console.table([await logging(false), await logging(true)]);
} finally {
  await cleanUp();
}
