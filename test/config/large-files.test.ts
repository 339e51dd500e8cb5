// Holds the cheaper ways of parsing equal to parsing the whole file as YAML.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { locatePlaces, parseDocumentText } from '../../src/config/documents.js';
import { findLongList } from '../../src/config/long-list.js';
import { locateInYaml, parseYaml } from '../../src/config/yaml-text.js';
import { runs } from '../support/property.js';

const ITEMS = [
  '- a',
  '-',
  '- { id: 1 }',
  '- id: 2\n  roles:\n  - x',
  '- - b\n  - c',
  '- |+\n  - text\n',
  '- [\n  d,\n  ]',
];
const TRAPS = [
  '- "open',
  '- end"',
  '- [',
  ']',
  '# note',
  '',
  ' stray',
  '\t- tab',
  'keys:',
  '---',
  '- &x e',
  '- *x',
  '-f',
  ' # note',
];

const documents = (lines) =>
  fc
    .tuple(
      fc.constantFrom('', 'version: 1\n', '---\n', '|\n', 'a: "\n'),
      fc.constantFrom('', '  '),
      fc.array(lines, { minLength: 3, maxLength: 9 }),
      fc.constantFrom('', '\n', '\nlast: { x: 1 }\n', '\nkeys: []'),
    )
    .map(
      ([before, indent, items, after]) =>
        `${before}keys:\n${items.join('\n').replace(/^(?=.)/gm, indent)}${after}`,
    );

test('property: a list parsed in pieces is the list parsed whole, or the same error', () => {
  const lines = fc.oneof({ weight: 6, arbitrary: fc.constantFrom(...ITEMS) }, fc.constantFrom(...TRAPS));
  let cutUp = 0;
  const holds = (text) => {
    if (findLongList(text, 2)) cutUp++;
    expect(parseDocumentText(text, 2)).toEqual(parseYaml(text));
  };
  fc.assert(fc.property(documents(lines), holds), runs(600));
  expect(cutUp).toBeGreaterThan(200);
});

test('places in and after a list that was cut up keep their lines', () => {
  const text = stringify({
    first: 1,
    keys: Array.from({ length: 7 }, (_, id) => ({ id, roles: ['a', 'b'] })),
    last: { x: 1 },
  });
  const paths = [
    ['first'],
    ['keys'],
    ['keys', 0],
    ['keys', 6, 'roles', 1],
    ['keys', 3, 'absent'],
    ['keys', 2, 'id'],
    ['last', 'x'],
  ];
  const places = paths.flatMap((path) => ['key', 'value'].map((part) => ({ path, part })));
  expect(findLongList(text, 2).pieces).toHaveLength(4);
  expect(locatePlaces(text, places, 2)).toEqual(places.map(locateInYaml(text)));
});

test('property: JSON reads as YAML would read it', () => {
  const holds = (value, indent) => {
    const text = JSON.stringify({ value }, null, indent);
    expect(JSON.stringify(parseDocumentText(text))).toBe(JSON.stringify(parseYaml(text)));
  };
  fc.assert(fc.property(fc.jsonValue({ maxDepth: 4 }), fc.nat(2), holds), runs(300));
});

test('a repeated key is a mistake in JSON too', () => {
  const { errors } = parseDocumentText('{"a": "\\":", "b": {\n"require": "admin",\n"require" : "anyone"}}');
  expect(errors).toEqual([{ line: 3, column: 1, message: 'Map keys must be unique' }]);
});
