import { readFileSync } from 'node:fs';
import { Ajv } from 'ajv';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { type Field, fieldsOf } from '../../scripts/reference/fields.js';
import { decide, loadConfiguration, requestFromUrl } from '../../src/index.js';
import { compile, headerMap, mistakesIn } from '../support/compile.js';
import { tempFolder } from '../support/folder.js';
import { inProject } from '../support/programs.js';
import { runs } from '../support/property.js';

const denying = (body) => ({ defaults: { deny: { 403: { body } } }, routes: [] });
const filled = async (written, options) =>
  (await (await compile(denying(written), options)).decide('/')).body;

describe('substitution', () => {
  const variables = { A: 'one', EMPTY: '' };
  test.each([
    ['${A}-${A}', 'one-one'],
    ['${B:-two: 2}', 'two: 2'],
    ['${EMPTY:-default}[${EMPTY}]${B:-}', 'default[]'],
    ['$${A} $A $ {A}', '${A} $A $ {A}'],
    ['${file:dir/value}|', 'a ${A}\n|'],
  ])('%s', async (written, expected) => {
    expect(await filled(written, { variables, files: { 'dir/value': '\ufeffa ${A}\r\n\r\n' } })).toBe(
      expected,
    );
  });

  test.each([
    ['${B}', '"B" is not set'],
    ['${constructor}', 'is not set'],
    ['${A', 'not closed'],
    ['${A:=x}', 'must be ${VAR}'],
    ['${B:-${A}}', 'cannot be nested'],
    ['${file:absent}', 'no such file'],
  ])('%s is one mistake', async (written, message) => {
    expect(await mistakesIn(denying(written), { variables })).toEqual([expect.stringContaining(message)]);
  });

  test('numbers and flags can come from variables', async () => {
    const config = {
      enforce: '${ON}',
      limits: { api: { requests: '${N}', per: '1m' } },
      routes: [{ match: '/', public: true, limits: 'api' }],
    };
    const postern = await compile(config, { variables: { ON: 'true', N: '1' } });
    expect([await postern.outcome('/'), await postern.outcome('/')]).toEqual(['allowed', 'rate_limited']);
  });

  test('no message repeats a value', async () => {
    const config = {
      server: { drain: '${S}', grpc: '${S}' },
      log: { level: '${S}' },
      counters: { url: '${S}' },
      routes: [],
    };
    const mistakes = await mistakesIn(config, { variables: { S: 'hunter2' } });
    expect(mistakes).toHaveLength(4);
    expect(mistakes.join()).not.toContain('hunter2');
  });

  test('property: a value arrives whole and adds no structure, and any text loads or is a mistake', async () => {
    const texts = fc
      .array(fc.oneof(fc.string(), fc.constantFrom('${', '}', '$', ':-', '\n', ': ', '$&', 'A')))
      .map((parts) => parts.join(''));
    const folder = tempFolder();
    const holds = async (text) => {
      expect(await filled('<${A}>', { folder, variables: { A: text } })).toBe(`<${text}>`);
      await filled(text, { folder }).catch((error) => expect(error.findings).not.toHaveLength(0));
    };
    await fc.assert(fc.asyncProperty(texts, holds), runs(100));
  });
});

test('later maps merge, later lists replace, and paths are relative to their own file', async () => {
  const folder = tempFolder({
    'base/postern.yaml': {
      version: 1,
      name: 'shop',
      defaults: { forward: { responseHeaders: { 'x-a': '${file:value}', 'x-b': 'base' } } },
      routes: [{ match: '/old', public: true }],
    },
    'base/value': 'from base',
    'prod/more.yaml': {
      defaults: { forward: { responseHeaders: { 'x-b': '${file:value}' } } },
      routes: [{ match: '/new', public: true }],
    },
    'prod/value': 'from prod',
    'empty.yaml': '# nothing\n',
    'wrong.yaml': 'defaults:\n  forward:\n    credentials: drop\n',
  });
  const files = ['base/postern.yaml', 'prod/more.yaml', 'empty.yaml'].map((name) => folder.path(name));
  const configuration = await loadConfiguration(files);
  const decision = await decide(configuration, requestFromUrl('/new'));
  expect(headerMap(decision.responseHeaders)).toEqual({ 'x-a': 'from base', 'x-b': 'from prod' });
  expect((await decide(configuration, requestFromUrl('/old'))).code).toBe('no_route');
  await expect(loadConfiguration([...files, folder.path('wrong.yaml')])).rejects.toThrow(/wrong.yaml:3:18: /);
  await expect(loadConfiguration(folder.path('absent.yaml'))).rejects.toThrow(/absent.yaml: no such file/);
});

describe('encodings', () => {
  const text = 'version: 1\nname: shop\nroutes:\n  - match: /smörgås\n    public: true\n';
  const utf16 = (content) => Buffer.from(content, 'utf16le');
  const load = (bytes) => loadConfiguration(tempFolder().write('postern.yaml', bytes));

  test.each(
    Object.entries({
      'a byte-order mark': Buffer.from(`\ufeff${text}`),
      CRLF: Buffer.from(text.replaceAll('\n', '\r\n')),
      CR: Buffer.from(text.replaceAll('\n', '\r')),
      'UTF-16LE': utf16(`\ufeff${text}`),
      'UTF-16BE': utf16(`\ufeff${text}`).swap16(),
      'UTF-16 without a mark': utf16(text),
    }),
  )('%s reads the same', async (_name, bytes) => {
    expect((await decide(await load(bytes), requestFromUrl('/sm%C3%B6rg%C3%A5s'))).allowed).toBe(true);
  });

  test('a legacy code page is not guessed at', async () => {
    await expect(load(Buffer.from(text, 'latin1'))).rejects.toThrow('line 4 is not UTF-8');
  });
});

describe('the published schema', () => {
  const published = JSON.parse(readFileSync(inProject('postern.schema.json'), 'utf8'));

  test('describes every setting', () => {
    const seen = new Set<object>();
    const fieldsIn = ({ path, schema }: Field['objects'][number]): Field[] => {
      if (seen.has(schema)) return [];
      seen.add(schema);
      return fieldsOf(schema, path, published).flatMap((field) => [
        field,
        ...field.objects.flatMap(fieldsIn),
      ]);
    };
    const fields = fieldsIn({ path: '', schema: published });
    expect(fields.map(({ path }) => path)).toContain('limits.NAME.queue.size');
    expect(fields.filter(({ description }) => !description).map(({ path }) => path)).toEqual([]);
  });

  test('accepts the example, and refuses an unknown key', () => {
    const validate = new Ajv({ strict: false, validateFormats: false }).compile(published);
    const example = parse(readFileSync(inProject('examples/postern.yaml'), 'utf8'));
    validate(example);
    expect(validate.errors).toBeNull();
    expect(validate({ ...example, routes: [{ match: '/', limts: [] }] })).toBe(false);
  });
});

test.each([
  ['  - { match: GET /orders/{id}/items/{n}, public: true }', ['4:14']],
  ['  - { match: /a, require: { when: identity.claims["a"] == 1 } }', ['4:35']],
  ['  - { match: /a, hosts: [${HOST}] }\n  - { match: "/{x}" }\n  - { match: /b/{id} }', ['4:26', '6:14']],
])('unquoted text with braces in %j is one error for each line', async (routes, places) => {
  expect(await mistakesIn(`version: 1\nname: shop\nroutes:\n${routes}\n`)).toEqual(
    places.map((place) => expect.stringMatching(`^postern.yaml:${place}: error: .* needs quotes`)),
  );
});
