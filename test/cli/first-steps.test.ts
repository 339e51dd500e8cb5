import { statSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { type Folder, tempFolder } from '../support/folder.js';
import { runCli, startPostern } from '../support/postern.js';

let folder: Folder;
let bearer: string;
const postern = (args, env = {}) => runCli(args, { cwd: folder.dir, env });

beforeAll(async () => {
  folder = tempFolder();
  await postern(['init']);
  bearer = `Authorization: Bearer ${(await postern(['token', '--sub', 'alice'])).stdout.trim()}`;
});

test('init writes a configuration without warnings, keeps its secret private, and never overwrites', async () => {
  expect((await postern(['validate', '--json'])).json).toEqual({
    valid: true,
    routes: 3,
    mistakes: [],
    warnings: [],
  });
  expect(statSync(folder.path('secrets/dev-secret')).mode & 0o077).toBe(0);
  const before = folder.read('postern.yaml');
  expect(await postern(['init'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('exists already'),
  });
  expect(folder.read('postern.yaml')).toBe(before);
});

test("one folder's development token is no good in another", async () => {
  const other = tempFolder({ 'postern.yaml': folder.read('postern.yaml') });
  await runCli(['init', '-c', 'unused.yaml'], { cwd: other.dir });
  const { code, json } = await postern(['check', '--json', '-H', bearer, '/api'], {
    POSTERN_CONFIG: other.path('postern.yaml'),
  });
  expect([code, json.code]).toEqual([1, 'invalid_token']);
});

test('check explains each stage without showing the credential, in colour only if wanted', async () => {
  const { code, stdout } = await postern(['check', '-H', bearer, 'https://shop/admin/users'], {
    FORCE_COLOR: '1',
    NO_COLOR: '1',
  });
  expect(code).toBe(1);
  expect(stdout).toMatch(
    /^route .*\/admin.*^authenticate .*alice.*^limit .*^policy +✗ admin.*^DENY 403 forbidden/ms,
  );
  expect(stdout).not.toContain(bearer.slice(-20));
  expect(stdout).not.toContain('\u001b');
  const allowed = await postern(['-c', 'postern.yaml', 'check', '-H', bearer, '/api'], {
    FORCE_COLOR: '1',
    NO_COLOR: undefined,
  });
  expect(allowed).toMatchObject({ code: 0, stdout: expect.stringContaining('\u001b[32mALLOW') });
});

test('check --server asks the running server, and uses up its limit', async () => {
  const server = await startPostern({ folder });
  const ask = (...args) => postern(['check', '--json', '--server', server.grpcAddress, ...args]);
  for (const left of ['99', '98']) {
    expect((await ask('-H', bearer, '/api')).json).toMatchObject({
      allowed: true,
      subject: 'alice',
      responseHeaders: { 'x-ratelimit-remaining': left },
    });
  }
  expect(await ask('/api')).toMatchObject({
    code: 1,
    json: { allowed: false, status: 401, code: 'missing_credentials' },
  });
  await server.kill();
  expect(await ask('/api')).toMatchObject({ code: 2, stderr: expect.stringContaining('no answer from') });
});

test.each([
  [['check', 'shop.example.com/a'], 'the URL must look like'],
  [['check', '-H', 'Bearer secret', '/'], "write a header as -H 'Name: value'"],
  [['check', '--at', 'noon', '/'], 'Write a time'],
  [['chek'], 'Did you mean check?'],
  [['validate', '-c', 'absent.yaml'], 'no such file'],
])('%j exits 2 and says why', async (args, message) => {
  expect(await postern(args)).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});
