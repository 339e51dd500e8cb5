import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parse, parseDocument, stringify } from 'yaml';
import { decodeYaml, KUBERNETES, readLenientYaml, YAML_1_2 } from '../../../src/cli/lenient-yaml/index.js';
import { lacks } from '../../support/programs.js';
import { runs } from '../../support/property.js';
import { readByKubectl } from './kubectl.js';

const read = (text: string, more = {}): unknown =>
  readLenientYaml(text, { file: 'a.yaml', dialect: KUBERNETES, ifTooLarge: 'split it', ...more });

const BODIES = [
  'v: {a: 1}\nv: {b: 2}',
  'b: &b {x: 1}\nv:\n  x: 2\n  <<: *b\nw:\n  <<: *b\n  x: 2',
  'b: &b {x: 1}\nc: &c {x: 2, w: 2}\nv: {<<: [*b, *c]}\nw: {<<: *b, <<: *c}\nq: {"<<": *b}',
  'a: &x 1\nb: &x k\nv:\n  *x: *x',
  'v: [y, N, yes, oN, On, OFF, True, tRUE, ~, NULL, nULL, <<, =, 2001-01-01, 1:30]',
  'v: [0644, -0644, 0o17, 089, 0X1f, -0b11, 1_000, +1, 1e3, 1., -.5, 1_0.5, _1, 0x, ._5, 1e999, 1.10]',
  'v: {y: 1, 1: 2, 0x10: 3, 1.50: 4, off: 5, __proto__: 6}',
  'v: [!!str 1, !!int "1", !!bool "yes", !!null "", !!binary aGk=, !own 1, ! 1, !!set {a}]',
  'v:\n  w: {\n  a: 1,\n b: [2,\n\t3]\n}\n  x: 1',
  'v:\n  - - w: "a\nb\n\n\tc\\\nd"#note\n      x: |\n        ["\n      z: \'e\nf\'\n  - [a\nb]',
  'v: it is\n  "not [a list\nw: [\n# note\na,#note\n]#note',
  'v:\t"it\\\'s \\\\\'"\t# note\nu: 1\n \t\nw: |#note\n  a\n  \tb',
  'v:\n  w:\n  |\n   a\n  x: >2\n     b\n\n    c',
  'v: [kubectl, -f, -]\nw: [-, host:, a: , b:]',
];

describe('the lenient reader', () => {
  test.skipIf(lacks('kubectl'))('reads what kubectl reads, to the same value', async () => {
    const documents = BODIES.map((body) => `apiVersion: v1\nkind: Sample\nmetadata: {name: a}\n${body}\n`);
    expect(documents.map((text) => read(text))).toEqual(await readByKubectl(documents.join('---\n')));
  });

  test('leaves the meaning of YAML 1.2 as it is, in every style', () => {
    const text = fc.string({ unit: fc.constantFrom(...'ab1 \n"\'#:-[]{},\\|*&') });
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof({ maxDepth: 3 }, text, fc.array(tie('value')), fc.dictionary(text, tie('value'))),
    }));
    const style = fc.record({
      collectionStyle: fc.constantFrom('block', 'flow'),
      defaultStringType: fc.constantFrom('PLAIN', 'QUOTE_DOUBLE', 'QUOTE_SINGLE', 'BLOCK_LITERAL'),
    });
    fc.assert(
      fc.property(value, style, (v, options) => {
        const written = stringify({ v }, { ...options, lineWidth: 20, minContentWidth: 5 });
        fc.pre(parseDocument(written).errors.length === 0);
        expect(read(written, { dialect: YAML_1_2 })).toEqual(parse(written));
      }),
      runs(200),
    );
  });

  test('as YAML 1.2, keeps `no` as text, and a key above a merge', () => {
    expect(read('b: &b {x: 1}\nv: {x: no, <<: *b, y: 010}', { dialect: YAML_1_2 })).toMatchObject({
      v: { x: 'no', y: 10 },
    });
  });

  test('keeps an integer that a number would round', () => {
    expect(read('9007199254740993')).toBe(9007199254740993n);
  });

  test('tells of repeated keys, by their line in the file', () => {
    const told: unknown[] = [];
    read('a: [\n1]\na: 2', { line: 10, onRepeatedKey: (...found: unknown[]) => told.push(found) });
    expect(told).toEqual([['a', 12]]);
  });

  const bomb = Array.from({ length: 9 }, (_, n) => `k${n + 1}: &k${n + 1} [${`*k${n},`.repeat(9)}]`);

  test.each([
    ['a: [\n1]\nb: [1,\nc: 2', /^a.yaml:4: /],
    ['a: 1\nb: &b [*b]', /^a.yaml:2: this alias has no anchor/],
    ['a: 1\n<<: 3', /^a.yaml:2: << takes a map/],
    ['a: {{ b }}', /^a.yaml:1: a key must be text/],
    ['a: 1\n...\nb: 2', /^a.yaml:3: another document/],
    [`k0: &k0 a\n${bomb.join('\n')}`, /aliases stand for more than/],
  ])('names the line of an error (%#)', (text, cause) => {
    expect(() => read(text)).toThrow(cause);
  });

  test('takes a legacy code page in a comment, but not in a value', () => {
    expect(read(decodeYaml(Buffer.from('# René\r\na: 1 # é', 'latin1')))).toEqual({ a: 1 });
    expect(() => decodeYaml(Buffer.from('a: 1\nb: " # René"', 'latin1'))).toThrow('line 2 is not UTF-8');
  });
});
