import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { importOpenApi } from '../../../src/cli/init/openapi/index.js';
import { tempFolder } from '../../support/folder.js';
import { runCli } from '../../support/postern.js';
import { inProject } from '../../support/programs.js';

const page = readFileSync(inProject('docs/guides/openapi-import.md'), 'utf8');
const [document, configuration] = [...page.matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) => text);

test('the documented import, saved as Windows does, gives the documented configuration', async () => {
  const saved = Buffer.from(`\ufeff${document.replaceAll('\n', '\r\n')}`, 'utf16le');
  const folder = tempFolder({ 'shop/shop.yaml': saved });
  const cwd = folder.path('shop');
  const { code, stdout, stderr } = await runCli(['init', '--openapi', 'shop.yaml'], { cwd });
  expect(code).toBe(0);
  expect(stderr).toContain('warning: DELETE /orders/{id}: refused');
  expect(stdout).toContain('1 public route, which anyone may call:\n  GET /v2/status\n');
  expect(folder.read('shop/postern.yaml')).toBe(configuration);
  expect((await runCli(['check', '/v2/status'], { cwd })).code).toBe(0);
});

test('a document that cannot be used leaves nothing behind', async () => {
  const folder = tempFolder({ 'api.yaml': 'openapi: 3.0.3\npaths:\n  /a: {\n' });
  const { code, stderr } = await runCli(['init', '--openapi', 'api.yaml'], { cwd: folder.dir });
  expect(code).toBe(2);
  expect(stderr).toMatch(/api\.yaml:\d+: /);
  expect(existsSync(folder.path('postern.yaml'))).toBe(false);
});

test.each([
  ['', 'is not an OpenAPI document'],
  ['swagger: "1.2"', 'postern reads Swagger 2.0'],
  ['{ openapi: 3.1.0, webhooks: {} }', 'has no operation'],
  ['{ openapi: 3.0.0, paths: [] }', '`paths` is not a map'],
  ['{ openapi: 3.0.0, servers: [{ url: "/{v}" }] }', 'the server variable "v" has no value'],
])('%j is turned down: %s', (text, message) => {
  expect(() => importOpenApi(tempFolder().write('api.yaml', text), 'shop')).toThrow(message);
});

test('what libyaml reads is read, and a repeated key is warned of', () => {
  const text = `openapi: 3.0.3
info: !custom
  description: "goes on
with too little indentation"
x-open: &open { security: [] } # caf\xe9
paths:
  /a:
    get: { <<: *open }
  /a:
    put: { <<: *open }
`;
  const folder = tempFolder({ 'api.yaml': Buffer.from(text, 'latin1') });
  expect(importOpenApi(folder.path('api.yaml'), 'shop')).toMatchObject({
    publicRoutes: ['PUT /a'],
    warnings: ['api.yaml:9: "/a" is repeated; the last one counts'],
  });
  const json = '{"openapi": "3.0.3", "paths": {"/a": {"get": {"security": [{"k": []}], "security": []}}}}';
  expect(importOpenApi(folder.write('api.json', json), 'shop').warnings).toEqual([
    'api.json: a key is repeated; the last one counts',
  ]);
});
