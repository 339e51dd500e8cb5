// What would not fit in memory is refused by name. The heap here is empty, and as large as each test says.
import { syncBuiltinESMExports } from 'node:module';
import v8 from 'node:v8';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { locatePlaces, parseDocumentText } from '../../src/config/documents.js';
import { parserFor } from '../../src/config/parser.js';
import { hashOf } from '../../src/stores/api-keys/api-key.js';
import { FILE_JOBS } from '../../src/stores/api-keys/file-jobs.js';
import { OPERATOR, replica } from '../stores/records/replica.js';
import { compile } from '../support/compile.js';
import { tempFolder } from '../support/folder.js';

beforeEach(() => {
  vi.spyOn(v8, 'getHeapSpaceStatistics').mockReturnValue([]);
  syncBuiltinESMExports();
});

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
  syncBuiltinESMExports();
});

const limitHeap = (mib: number) => vi.stubEnv('NODE_OPTIONS', `--max-old-space-size=${mib}`);
const fillContainer = () => vi.spyOn(process, 'constrainedMemory').mockReturnValue(1024 * 1024);
const lines = (count: number, line: (index: number) => string) =>
  Array.from({ length: count }, (_, index) => `${line(index)}\n`).join('');
const refusal = (message: RegExp) => ({
  value: undefined,
  errors: [{ line: 1, column: 1, message: expect.stringMatching(message) }],
});

const ROUTES = lines(1000, (index) => `    - { match: GET /things${index}, public: true }`);
const TOP_LEVEL = `routes:\n${ROUTES}`;
const IN_A_GROUP = `routes:\n- match: /v1\n  routes:\n${ROUTES}`;
const WITH_AN_ANCHOR = `name: &name shop\n${TOP_LEVEL}`;
const JSON_TEXT = JSON.stringify(parseDocumentText(TOP_LEVEL).value);
const keyFile = (count: number) =>
  `keys:\n${lines(count, (id) => `- { id: k${id}, hash: "${hashOf(`${id}`)}", subject: s }`)}`;

test('a syntax tree is built only where there is room for it', () => {
  for (const text of [IN_A_GROUP, WITH_AN_ANCHOR]) {
    limitHeap(8);
    expect(parseDocumentText(text).errors).toEqual([]);
    limitHeap(2);
    expect(parseDocumentText(text)).toEqual(refusal(/heap limit of 2MiB; raise --max-old.*write it as JSON/));
  }
});

test('the forms that the refusal advises need no such room, nor do comments', () => {
  limitHeap(2);
  for (const text of [TOP_LEVEL, JSON_TEXT])
    expect(parseDocumentText(text).value).toHaveProperty('routes.length', 1000);
  expect(parseDocumentText(`a: 1\n${lines(2000, () => '# one, [two]: three, four')}`).value).toEqual({
    a: 1,
  });
});

test('a slip in a large file is not put down to memory', () => {
  limitHeap(2);
  const slip = TOP_LEVEL.replace('/things700,', '/things700, match: /b,');
  expect(parseDocumentText(slip).errors).toEqual([
    { line: 702, column: 32, message: 'Map keys must be unique' },
  ]);
  expect(parseDocumentText(`${TOP_LEVEL}a: 1\na: 2\n`).errors).toMatchObject([{ line: 1003 }]);
  expect(parseDocumentText(`${JSON_TEXT},`)).toEqual(refusal(/not valid JSON/));
  expect(parseDocumentText(JSON_TEXT.replace('{', '{"routes":1,'))).toEqual(refusal(/repeats a key/));
});

test('a finding goes without its line rather than exhaust memory', () => {
  limitHeap(2);
  const places = [{ path: ['routes', 500], part: 'value' }] as const;
  expect(locatePlaces(JSON_TEXT, places)).toEqual([]);
  expect(locatePlaces(TOP_LEVEL, places)).toEqual([{ line: 502, column: 7 }]);
});

test('a full container takes no large file in any form, but still a small one', async () => {
  fillContainer();
  for (const text of [TOP_LEVEL, IN_A_GROUP, JSON_TEXT])
    expect(await parserFor(text).parse()).toEqual(refusal(/container's memory limit of 1MiB; raise that/));
  expect((await parserFor('a: 1').parse()).value).toEqual({ a: 1 });
});

test('compiling stops when memory is about to run out', async () => {
  fillContainer();
  const routes = lines(1000, (index) => `  - {match: /${index}}`);
  await expect(
    compile(`version: 1\nname: shop\nroutes:\n- match: /v1\n  routes:\n${routes}`),
  ).rejects.toThrow(/compiling the routes needs more memory.*container's/);
});

test('a key file that is too large to change is refused, with advice', async () => {
  limitHeap(2);
  await expect(FILE_JOBS.edited('keys.yaml', keyFile(400), [], [])).rejects.toThrow(/keys in records/);
});

test('a key file is listed once there is room again', async () => {
  const folder = tempFolder({ 'keys.yaml': 'keys: []' });
  const { keys } = await replica({ keyFile: folder.path('keys.yaml') });
  folder.write('keys.yaml', `${keyFile(1)}${'#'.repeat(40_000)}\n`);
  const full = fillContainer();
  await expect(keys.list()).rejects.toThrow(/container's memory limit/);
  await expect(keys.create({ subject: 's' }, OPERATOR)).rejects.toThrow(/container's memory limit/);
  full.mockRestore();
  expect((await keys.list()).items).toMatchObject([{ id: 'k0' }]);
});
