// The manual's YAML and JavaScript. Its configurations name outside hosts, so they are compiled but never started.
import { mkdirSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { loadConfiguration } from '../../src/compile/load.js';
import { outputOf } from '../support/child.js';
import { type Files, tempFolder } from '../support/folder.js';
import { runCli } from '../support/postern.js';
import { inProject } from '../support/programs.js';
import { SigningKey } from '../support/tokens.js';
import { BASE, SECRET_FILES, VARIABLES } from './base.js';
import { BLOCKS, blockIn, textOf } from './manual.js';

const PLUGIN = { 'plugins/beta.js': blockIn('docs/guides/plugins.md', 'js', '// plugins/beta.js') };
const KEY_FILE = blockIn('docs/guides/api-keys.md', 'yaml', 'hash: sha256:');
const CASES = blockIn('docs/guides/testing-policies.md', 'yaml', 'cases:');
const MATRIX = blockIn('docs/guides/testing-policies.md', 'yaml', 'matrix:');

const NAMED_FILES: Files = {
  ...PLUGIN,
  ...SECRET_FILES,
  'package.json': { type: 'module' },
  'keys.yaml': KEY_FILE,
  'schemas/order.json': textOf('examples/shop/schemas/order.json'),
  'signing.pem': new SigningKey().privateKey.export({ type: 'pkcs8', format: 'pem' }),
};

const BASELINE = blockIn('docs/guides/baseline.md', 'yaml', 'always:');
const UNDER_BASELINE = blockIn('docs/guides/baseline.md', 'yaml', 'routes:');

const NO_CONFIGURATIONS = [
  // Tried in this file.
  BASELINE,
  UNDER_BASELINE,
  KEY_FILE,
  CASES,
  MATRIX,
  // Tried in test/init.
  blockIn('docs/guides/openapi-import.md', 'yaml', 'openapi: 3'),
  // Tried in test/authn, with stand-ins for the files that a pod has.
  blockIn('docs/guides/issuers.md', 'yaml', '/var/run/secrets'),
  // Tried in test/common, with certificates.
  blockIn('docs/guides/outbound.md', 'yaml', 'tls/ca.pem'),
  // Tried in test/cli/policy-tests.
  blockIn('docs/guides/authorizers.md', 'yaml', 'answers:'),
  // Tried in recipes.test.ts, with the files that they name.
  ...BLOCKS.filter(({ page }) => page === 'docs/guides/recipes.md').map(({ text }) => text),
  // Istio's.
  blockIn('docs/guides/deployment.md', 'yaml', 'http2MaxRequests'),
];

const configurations = BLOCKS.filter(
  ({ language, text }) => language === 'yaml' && !NO_CONFIGURATIONS.includes(text),
);

test.for(configurations)('the configuration at $place loads', async ({ page, text }) => {
  const written = page === 'docs/guides/issuers.md' ? { authenticators: { recipe: parse(text) } } : text;
  const folder = tempFolder(NAMED_FILES);
  const base = /^version:/m.test(text) ? [] : [folder.write('base.yaml', BASE)];
  const files = [...base, folder.write('postern.yaml', written)];
  const configuration = await loadConfiguration(files, { variables: VARIABLES, serving: false });
  await configuration.close();
  // The console's file has `api` in place of routes.
  expect(configuration.api ?? configuration.routes).not.toEqual([]);
});

test('the service loads under the baseline', async () => {
  const folder = tempFolder();
  const options = { baseline: folder.write('platform.yaml', BASELINE), variables: { REDIS_URL: 'memory' } };
  const configuration = await loadConfiguration(folder.write('postern.yaml', UNDER_BASELINE), options);
  await configuration.close();
  expect(configuration.routes).toHaveLength(2);
});

test.for(BLOCKS.filter(({ language }) => language === 'json'))('the JSON at $place parses', ({ text }) => {
  expect(JSON.parse(text)).toBeTypeOf('object');
});

describe.concurrent('running', () => {
  async function runModule(text: string, files: Files): Promise<string> {
    const folder = tempFolder({ ...files, 'package.json': { type: 'module' }, 'example.js': text });
    mkdirSync(folder.path('node_modules'));
    symlinkSync(inProject('.'), folder.path('node_modules/postern'));
    return outputOf(process.execPath, ['example.js'], { cwd: folder.dir });
  }

  test('the library example decides a request', async () => {
    const example = blockIn('docs/architecture.md', 'js', 'loadConfiguration');
    expect(await runModule(example, { 'postern.yaml': BASE })).toBe('true 200 undefined\n');
  });

  test("the plugin passes the page's test of it", async () => {
    await expect(runModule(blockIn('docs/guides/plugins.md', 'js', 'assert.'), PLUGIN)).resolves.toBe('');
  });

  test('the cases and the matrix pass on the shop', async () => {
    const file = tempFolder().write('shop.test.yaml', CASES + MATRIX);
    const { code, stdout, stderr } = await runCli([
      'test',
      '-c',
      inProject('examples/shop/postern.yaml'),
      file,
    ]);
    expect(stdout + stderr).toMatch(/\d\d passed, 0 failed/);
    expect(code).toBe(0);
  });
});
