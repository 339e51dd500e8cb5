// CPU per Check, against the floor and the release. Servers take short turns, because a machine's speed drifts.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { isLoopback } from '../src/common/addresses.js';
import { cleanUp } from '../test/support/cleanup.js';
import { releasedBuild } from './lib/builds.js';
import { benchKey, type Question, question, tokenFor } from './lib/checks.js';
import { median, medianRatio, percentile, printTable } from './lib/figures.js';
import { Load } from './lib/load.js';
import { baseSetup, everNew, repeating, SCENARIOS } from './lib/scenarios.js';
import {
  cpuMicroseconds,
  leaveFirstCore,
  residentMegabytes,
  type Server,
  servePostern,
  startFloor,
} from './lib/servers.js';

/** V8 takes about this many to compile what is hot. */
const WARM_UP_CHECKS = 30_000;
const TURN_MS = 150;
const PACED_TURN_MS = 400;
const PACED_ROUNDS = 15;
const STARTS = 7;

const { values: options, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '41' }, server: { type: 'string' }, pid: { type: 'string' } },
});

interface Contender extends Server {
  name: string;
  title: string;
  against?: string;
  load: Load;
  cpu: number[];
  rates: number[];
  memory: number[];
  pacedCpu: number[];
  latencies: number[];
}

function contender(
  name: string,
  title: string,
  server: Server,
  questions: Question[],
  against?: string,
): Contender {
  return {
    name,
    title,
    against,
    ...server,
    load: new Load(server.address, questions),
    cpu: [],
    rates: [],
    memory: [],
    pacedCpu: [],
    latencies: [],
  };
}

/** A server that allowed everything would be fast too. */
async function assertRefuses(title: string, { address }: Server): Promise<void> {
  const key = benchKey();
  const forged = `${tokenFor(key, 'mallory').slice(0, -8)}AAAAAAAA`;
  for (const token of [forged, tokenFor(key, 'guest', [])]) {
    const load = new Load(address, [
      question('/api/v1/things0/1', { authorization: `Bearer ${token}` }, { status: 200 }),
    ]);
    const tally = await load.saturate(1, 1);
    assert.equal(tally.wrong, tally.total, `${title} did not refuse a forged token, or one without the role`);
    load.close();
  }
}

async function posternContenders(): Promise<Contender[]> {
  const chosen = positionals.length > 0 ? positionals : Object.keys(SCENARIOS);
  for (const name of chosen)
    assert.ok(SCENARIOS[name], `no scenario is named ${name}; there are ${Object.keys(SCENARIOS)}`);
  const contenders = [];
  for (const name of new Set(chosen.flatMap((each) => [SCENARIOS[each].against ?? each, each]))) {
    const { title, against, released, prepare } = SCENARIOS[name];
    const { questions, ...setup } = await prepare();
    contenders.push(contender(name, title, await servePostern(setup), questions, against));
    if (!released) continue;
    const release = await servePostern({ ...setup, build: releasedBuild() });
    contenders.push(contender(`released ${name}`, `${title}: the release`, release, questions));
  }
  return contenders;
}

function otherContenders(address: string): Contender[] {
  assert.ok(isLoopback(new URL(`http://${address}`).hostname), '--server must be on loopback');
  assert.ok(options.pid, '--server needs --pid, to read its CPU time');
  const server = { address, pid: Number(options.pid) };
  return [
    contender('repeat', `${address}, tokens repeat`, server, repeating()),
    contender('new', `${address}, every token new`, server, everNew()),
  ];
}

async function takeTurn({ title, pid, load, cpu, rates, memory }: Contender): Promise<void> {
  const [start, used] = [performance.now(), cpuMicroseconds(pid)];
  const { total } = (await load.saturate(TURN_MS)).assertAllRight(title);
  cpu.push((cpuMicroseconds(pid) - used) / total);
  rates.push((total * 1000) / (performance.now() - start));
  memory.push(residentMegabytes(pid));
}

async function takePacedTurn({ title, pid, load, pacedCpu, latencies }: Contender): Promise<void> {
  const used = cpuMicroseconds(pid);
  const tally = (await load.pace(PACED_TURN_MS, 1000)).assertAllRight(title);
  pacedCpu.push((cpuMicroseconds(pid) - used) / tally.total);
  latencies.push(...tally.latencies);
}

/** In turns too: V8 drops a server's compiled code once it has been idle for some seconds. */
async function warmUp(contenders: Contender[]): Promise<void> {
  const served = contenders.map(() => 0);
  while (Math.min(...served) < WARM_UP_CHECKS) {
    for (const [index, { title, load }] of contenders.entries()) {
      const ms = served[index] < WARM_UP_CHECKS ? TURN_MS : TURN_MS / 10;
      served[index] += (await load.saturate(ms)).assertAllRight(title).total;
    }
  }
}

async function compare(contenders: Contender[]): Promise<void> {
  await warmUp(contenders);
  for (let round = 0; round < Number(options.rounds); round++) {
    for (const each of round % 2 ? contenders.toReversed() : contenders) await takeTurn(each);
  }
  for (let round = 0; round < PACED_ROUNDS; round++) for (const each of contenders) await takePacedTurn(each);
  const rows = [];
  const named = (wanted?: string) => contenders.find(({ name }) => name === wanted);
  for (const { name, title, pid, cpu, rates, memory, pacedCpu, latencies, against } of contenders) {
    const [baseline, release] = [named(against), named(`released ${name}`)];
    rows.push({
      Scenario: title,
      'CPU µs': median(cpu).toFixed(0),
      '× floor': medianRatio(cpu, contenders[0].cpu).toFixed(2),
      '× baseline': baseline ? medianRatio(cpu, baseline.cpu).toFixed(2) : '',
      '× release': release ? medianRatio(cpu, release.cpu).toFixed(2) : '',
      'Checks/s': median(rates).toFixed(0),
      'CPU µs at 1,000/s': median(pacedCpu).toFixed(0),
      '× release at 1,000/s': release ? medianRatio(pacedCpu, release.pacedCpu).toFixed(2) : '',
      'p50 ms': percentile(latencies, 0.5).toFixed(2),
      'p99 ms': percentile(latencies, 0.99).toFixed(2),
      'Peak MiB': Math.max(...memory).toFixed(0),
      'Of it, files': residentMegabytes(pid, 'RssFile').toFixed(0),
    });
  }
  printTable(rows);
}

async function compareStarts(): Promise<void> {
  const [floor, postern]: number[][] = [[], []];
  for (let round = 0; round < STARTS; round++) {
    floor.push((await startFloor()).startMs);
    await cleanUp();
    postern.push((await servePostern(baseSetup(benchKey()))).startMs);
    await cleanUp();
  }
  const ratio = medianRatio(postern, floor).toFixed(2);
  console.log(
    `Listening after: floor ${median(floor).toFixed(0)} ms, postern ${median(postern).toFixed(0)} ms (${ratio} × floor)`,
  );
}

try {
  console.log(`${leaveFirstCore()}\n`);
  const contenders = options.server ? otherContenders(options.server) : await posternContenders();
  for (const each of contenders) await assertRefuses(each.title, each);
  const unnamed = repeating().map((each) => ({ ...each, subject: undefined }));
  await compare([contender('floor', 'Floor', await startFloor(), unnamed), ...contenders]);
  await cleanUp();
  if (!options.server) await compareStarts();
} finally {
  await cleanUp();
}
