import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { MAX_LINE_LENGTH } from '../../../src/cli/replay/log-lines.js';
import { tempFolder } from '../../support/folder.js';
import { runCli, writeConfig } from '../../support/postern.js';
import { as, record, replay, shop } from './recording.js';

const lax = shop([{ match: '/{**rest}', name: 'all' }]);
const strict = shop([{ match: '/{**rest}', name: 'all', require: { roles: 'Admin' } }]);
let line: string;

beforeAll(async () => {
  line = (await record(lax, [['/', as({ sub: 'Åsa\u001b[2J' })]])).trimEnd();
});

const byteByByte = (bytes: Buffer): Buffer[] => [...bytes].map((byte) => Buffer.of(byte));

test.each<[string, () => string | Buffer | Buffer[]]>([
  ['without a last line ending', () => line],
  ['with a byte-order mark and CRLF', () => `\ufeff${line}\r\n`],
  ['with the prefixes of kubectl', () => `[pod/shop-1/postern] 2027-03-29T07:30:00.000000001Z ${line}\n`],
  ['with braces in a prefix', () => `{app="shop"} ${line}\n`],
  ["in Docker's wrapper", () => `${JSON.stringify({ log: `${line}\n`, stream: 'stdout' })}\n`],
  ['with its fields in another order', () => JSON.stringify({ msg: 'decision', ...JSON.parse(line) })],
  ['as UTF-16', () => Buffer.from(`\ufeff${line}\r\n`, 'utf16le')],
  ['a byte at a time', () => byteByByte(Buffer.from(line))],
  ['gzipped, a byte at a time', () => byteByByte(gzipSync(line))],
  ['as gzip files joined', () => Buffer.concat([gzipSync('other\n'), gzipSync(line)])],
])('reads a log %s', async (_form, log) => {
  expect(await replay(strict, log())).toMatchObject({
    decisions: 1,
    changes: [{ callers: ['Åsa\u001b[2J'] }],
  });
});

test('foreign lines are skipped, and damaged decisions counted', async () => {
  const parsed = JSON.parse(line);
  const lines = [
    'GET / 200 {',
    '{"level":"info","decisionId":"1","msg":"completed"}',
    '{"msg":"decision","of":"another program"}',
    'x'.repeat(3 * MAX_LINE_LENGTH),
    line.slice(0, 200),
    JSON.stringify({ ...parsed, replay: { ...parsed.replay, headers: 7 } }),
    JSON.stringify({ ...parsed, replay: { v: 2 } }),
    JSON.stringify({ ...parsed, replay: undefined }),
    line,
  ];
  const chunks = lines
    .join('\n')
    .match(/.{1,60000}/gs)
    .map((text) => Buffer.from(text));
  expect(await replay(lax, chunks)).toMatchObject({
    otherLines: 4,
    unchanged: 1,
    notReplayedCauses: [{ cause: 'damaged', count: 2 }, { cause: 'version' }, { cause: 'not_logged' }],
  });
});

test('progress is reported as the log is read', async () => {
  const chunk = Buffer.from(`${line}\n`);
  const reports: number[][] = [];
  await replay(lax, [chunk, chunk], {
    onProgress: ({ decisions }, bytes) => reports.push([decisions, bytes]),
  });
  expect([reports[0], reports.at(-1)]).toEqual([
    [1, chunk.length],
    [2, 2 * chunk.length],
  ]);
});

test('a log that cannot be replayed never passes for one without changes', async () => {
  await expect(replay(lax, '')).rejects.toThrow('no decision line');
  await expect(replay(lax, JSON.stringify({ ...JSON.parse(line), replay: undefined }))).rejects.toThrow(
    'log.replay',
  );
  await expect(replay(lax, gzipSync(line).subarray(0, -12))).rejects.toThrow(
    'the.log: the gzip data ends too soon',
  );
});

test('the report names the routes without a replayed request, and a log of denials alone', async () => {
  const config = shop([{ match: '/a' }, { match: '/b' }]);
  expect(await replay(config, await record(config, ['/a']))).toMatchObject({
    routesNotReplayed: ['/b'],
    warnings: [expect.stringContaining('only denials')],
  });
  const whole = await record(config, ['/a', ['/b', as({})]]);
  expect(await replay(config, whole)).toMatchObject({ routesNotReplayed: [], warnings: [] });
});

test('the command reads files and standard input, and exits 1 on a change', async () => {
  const folder = tempFolder({
    'a.log.gz': gzipSync(line),
    'masked.log': await record(lax, ['/ann@example.com']),
  });
  const run = (...args: string[]) => runCli(['replay', ...args], { cwd: folder.dir, stdin: line });
  writeConfig(folder, strict);
  const changed = await run('a.log.gz', '-');
  expect(changed.code).toBe(1);
  expect(changed.stdout).toMatch(/all\n +2 {2}allow → 403 forbidden\n.*Admin.*\n +callers: Åsa\\u001b\[2J\n/);
  expect(await run('masked.log', '--json')).toMatchObject({
    code: 2,
    json: { notReplayed: 1 },
    stderr: expect.stringContaining('no decision could be replayed'),
  });
  writeConfig(folder, lax);
  const partly = await run('masked.log', '-');
  expect(partly.code).toBe(0);
  expect(partly.stdout).toMatch(/^Not replayed\n.*\n2 decisions: 1 not replayed, 0 changed, 1 unchanged\n$/s);
  expect((await run('masked.log', '-', '--strict')).code).toBe(1);
  expect(await run('a.log.gz', 'gone.log')).toMatchObject({
    code: 2,
    stderr: 'cannot read gone.log: no such file\n',
  });
});

test('a log larger than the heap replays, with a line that is too', async () => {
  const padded = line.replace('"path":"/"', `"path":"/${'p'.repeat(1500)}"`);
  const lines = (from: number) =>
    Array.from({ length: 1000 }, (_, n) => `${padded.replaceAll('Åsa', `u${from + n}`)}\n`);
  const endless = gzipSync('x'.repeat(1024 * 1024));
  const parts = [
    ...Array(64).fill(endless),
    gzipSync('\n'),
    ...Array.from({ length: 30 }, (_, n) => gzipSync(lines(n * 1000).join(''))),
  ];
  const folder = tempFolder({ 'large.gz': Buffer.concat(parts) });
  writeConfig(folder, strict);
  const env = { NODE_OPTIONS: '--max-old-space-size=48' };
  const { json } = await runCli(['replay', 'large.gz', '--json'], { cwd: folder.dir, env });
  expect(json).toMatchObject({ changed: 30_000, otherLines: 1 });
});
