// Runs an earlier commit beside this build, on one PostgreSQL and one Redis, under load and through the migration.
// It fails on any wrong answer: `npm run build && npx tsx bench/upgrade.ts [--commit 11236cc]`.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { RELEASED_COMMIT } from '../scripts/lib/versions.js';
import { outputOf } from '../test/support/child.js';
import { cleanUp } from '../test/support/cleanup.js';
import { tempFolder } from '../test/support/folder.js';
import { checker } from '../test/support/grpc.js';
import { writeConfig } from '../test/support/postern.js';
import { queryPostgres, startPostgres } from '../test/support/postgres.js';
import { startRedis } from '../test/support/redis.js';
import { SigningKey } from '../test/support/tokens.js';
import { type Build, buildOfCommit, thisBuild } from './lib/builds.js';
import { AUDIENCE, ISSUER, type Question, question, tokenFor } from './lib/checks.js';
import { printTable } from './lib/figures.js';
import { Load, type Tally } from './lib/load.js';
import { servePostern } from './lib/servers.js';

const CHECKS_PER_SECOND = 100;
const REVOKED_WITHIN_MS = 2000;
const QUOTA = 50;

const { values } = parseArgs({ options: { commit: { type: 'string', default: RELEASED_COMMIT } } });
const [old, current] = [buildOfCommit(values.commit), thisBuild()];
const key = new SigningKey('HS256');

try {
  const url = await (await startPostgres({ durable: true })).newDatabase();
  const config = {
    records: { url },
    counters: { url: (await startRedis()).url, timeout: '5s' },
    authenticators: {
      users: { type: 'jwt', issuer: ISSUER, audience: AUDIENCE, keys: { secret: key.secret } },
      partners: { type: 'apiKey' },
    },
    limits: { shared: { requests: QUOTA, per: '1d', by: 'global', onError: 'deny' } },
    routes: [
      { match: '/', authenticate: ['users', 'partners'] },
      { match: '/limited', public: true, limits: 'shared' },
    ],
  };
  const command = ({ node, main }: Build, args: string[], name = 'shop') =>
    outputOf(node, [main, ...args, '-c', writeConfig(tempFolder(), { ...config, name })]);
  const schema = async () => (await queryPostgres(url, 'select max(version) from postern_migrations'))[0].max;

  const bearer = (subject: string) => ({ authorization: `Bearer ${tokenFor(key, subject)}` });
  /** Every replica is asked these in turn. One leaves the list while it is being revoked. */
  const questions: Question[] = [question('/', bearer('staying'), { subject: 'staying' })];
  let callers = 0;

  /** Makes a caller with a token and a key, lets every replica cache both, and revokes the caller. */
  async function comeAndGo(maker: Build, revoker: Build, ...options: string[]): Promise<void> {
    const subject = `caller-${++callers}`;
    const made = JSON.parse(await command(maker, ['keys', 'create', '--subject', subject, '--json']));
    const credentials: Record<string, string>[] = [bearer(subject), { 'x-api-key': made.key }];
    await sleep(REVOKED_WITHIN_MS);
    const allowed = credentials.map((credential) => question('/', credential, { subject }));
    questions.push(...allowed);
    await sleep(1000);
    for (const each of allowed) questions.splice(questions.indexOf(each), 1);
    await command(
      revoker,
      ['revoke', '--subject', subject, ...options],
      options.length > 0 ? 'other' : 'shop',
    );
    await sleep(REVOKED_WITHIN_MS);
    questions.push(...credentials.map((credential) => question('/', credential, { status: 401 })));
  }

  let loading = true;
  async function serve(title: string, build: Build) {
    const server = await servePostern({ config, build });
    let asked = 0;
    const load = new Load(server.address, () => questions[asked++ % questions.length]);
    async function keepAsking(): Promise<Tally[]> {
      const tallies = [];
      while (loading) tallies.push(await load.pace(1000, CHECKS_PER_SECOND));
      return tallies;
    }
    return { ...server, title, tallies: keepAsking() };
  }

  const replicas = [await serve('old, from before the migration', old)];
  await comeAndGo(old, old);
  const before = await schema();
  // The old command writes while the first new replica migrates.
  const [first] = await Promise.all([serve('new, which migrates', current), comeAndGo(old, old)]);
  replicas.push(first, await serve('new', current), await serve('old, from after the migration', old));
  await Promise.all([comeAndGo(old, current), comeAndGo(current, old)]);
  await Promise.all([comeAndGo(old, current, '--all-services'), comeAndGo(current, current)]);
  await sleep(2000);

  const answers = await Promise.all(
    replicas.flatMap(({ address }) => {
      const ask = checker(address);
      return Array.from({ length: QUOTA }, () => ask('http://shop/limited'));
    }),
  );
  loading = false;
  const rows = [];
  for (const { title, tallies } of replicas) {
    const all = await tallies;
    const sum = (part: 'total' | 'wrong' | 'shed' | 'failed') =>
      all.reduce((total, tally) => total + tally[part], 0);
    rows.push({
      Replica: title,
      Checks: sum('total'),
      Wrong: sum('wrong'),
      Unavailable: sum('shed'),
      Failed: sum('failed'),
    });
  }
  // Counts are written, through Redis, within two rounds of 5 s.
  await sleep(11_000);
  const sql = `select sum(count)::int from postern_event_counts where span = 60000 and type <> 'configuration_change'`;
  const [{ sum: counted }] = await queryPostgres(url, sql);
  const admitted = answers.filter(({ allowed }) => allowed).length;
  console.log(
    `Schema ${before} to ${await schema()}; ${admitted} admitted of a quota of ${QUOTA}; ${counted} decisions counted\n`,
  );
  printTable(rows);
  for (const { title, folder } of replicas) {
    const lines = folder.read('log.jsonl').split('\n');
    for (const line of lines.filter((each) => /"level":"(warn|error)"|"unavailable"/.test(each)).slice(0, 5))
      console.log(`${title}: ${line}`);
  }
  assert.ok(rows.every((row) => row.Wrong + row.Unavailable + row.Failed === 0));
  assert.equal(admitted, QUOTA);
  assert.equal(
    counted,
    rows.reduce((total, row) => total + row.Checks, answers.length),
  );
} finally {
  await cleanUp();
}
