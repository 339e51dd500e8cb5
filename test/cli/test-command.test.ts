import { expect, test } from 'vitest';
import { tempFolder } from '../support/folder.js';
import { runCli, writeConfig } from '../support/postern.js';
import { inProject } from '../support/programs.js';

test('the shop example passes its tests, which reach every route and policy', async () => {
  const { code, json } = await runCli([
    'test',
    '--strict',
    '--json',
    '-c',
    inProject('examples/shop/postern.yaml'),
  ]);
  expect([code, json.failed]).toEqual([0, 0]);
  expect(json.passed).toBeGreaterThan(50);
});

test('a failure is explained stage by stage, in the terminal and in JUnit XML', async () => {
  const folder = tempFolder({
    'cases/a.test.yml': 'version: 1\ncases:\n  - { name: "<a> & \\"b\\" \\0", request: /a, expect: allow }\n',
    'passing.yaml': 'version: 1\ncases:\n  - { request: /a, expect: forbidden }\n',
  });
  writeConfig(folder, {
    policies: { office: { networks: '10.0.0.0/8' } },
    routes: [
      { match: '/a', authenticate: 'anonymous', require: 'office' },
      { match: '/b', public: true },
    ],
  });
  const run = (...args: string[]) =>
    runCli(['test', ...args], { cwd: folder.dir, env: { FORCE_COLOR: undefined } });

  const { code, stdout } = await run('cases', 'passing.yaml', '--junit', 'out/junit.xml');
  expect(code).toBe(1);
  expect(stdout).toMatch(/^FAIL <a> & "b" \\u0000 cases\/a.test.yml:3\n/);
  expect(stdout).toMatch(/route .*authenticate .*policy +✗ office.*request.ip = "127.0.0.1"/s);
  expect(stdout).toMatch(/1 of 2 routes reached\n {2}not reached: \/b\n.*\n1 passed, 1 failed\n$/);
  const xml = folder.read('out/junit.xml');
  expect(xml).toContain('<testsuites name="postern" tests="2" failures="1" errors="0">');
  expect(xml).toContain('name="&#60;a&#62; &#38; &#34;b&#34; \ufffd"');
  expect(xml).toMatch(/<failure message="expected allow, got 403 forbidden[^<]*✗ office[^<]*<\/failure>/);

  expect((await run('passing.yaml')).code).toBe(0);
  expect((await run('passing.yaml', '--strict')).code).toBe(1);
  expect(await run()).toMatchObject({ code: 2, stderr: expect.stringContaining('no *.test.yaml') });
});
