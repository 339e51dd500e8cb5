// What goes in and what comes out are both read by the real kubectl.
import { describe, expect, test } from 'vitest';
import { Bundle, injectSidecars } from '../../../src/cli/inject/index.js';
import { type Manifest, ofKind } from '../../deploy/support/objects.js';
import { lacks } from '../../support/programs.js';
import { readByKubectl } from '../lenient-yaml/kubectl.js';

const HEAD = 'apiVersion: apps/v1\nkind: Deployment\nmetadata: {name: shop}\n';
const POD = 'spec: {containers: [{name: shop, args: [-f, -, 0440, y, "a\nb"]}]}';
const SHOP = `${HEAD}spec: {template: {metadata: {labels: {app: shop}}, ${POD}}}\n`;
const SHOP_JSON = JSON.stringify({
  apiVersion: 'apps/v1',
  kind: 'Deployment',
  metadata: { name: 'shop' },
  spec: { template: { spec: { containers: [{ name: 'shop' }] } } },
});
const MAP_JSON =
  '{"apiVersion":"v1","kind":"ConfigMap","metadata":{"name":"a"},\n\t"data":{"a":"\\/\\ud83d\\ude00"}}';

const FILES = {
  'flow collections with no indentation': SHOP,
  'repeated keys, where the first holds an anchor': `${HEAD}spec:
  template:
    metadata:
      labels: &old {app: old}
      labels: {app: shop, team: red, team: blue}
    spec: {containers: [{name: lost}]}
    ${POD}
  selector: {matchLabels: *old}
`,
  'a merge below the key that it replaces': `${HEAD}x: &pod\n  ${POD}\nspec:
  template:
    spec: {containers: [{name: lost}]}
    <<: *pod
`,
  'a stream of JSON objects': `${MAP_JSON}${SHOP_JSON}\n${MAP_JSON.replace('"a"', '"b"')}`,
  'JSON, then YAML': `{"apiVersion":"v1","kind":"Secret","metadata":{"name":"a"}}\n---\n${SHOP}`,
  'files that were joined': `# first\n---#second\n\ufeff${SHOP}...\n---\n---\nnull\n`,
  "the API server's own list": `apiVersion: apps/v1\nkind: DeploymentList\nitems:\n- {metadata: {name: shop}, spec: {template: {${POD}}}}`,
};

function injected(text: string): Bundle {
  const bundle = new Bundle(text, 'app.yaml');
  injectSidecars(bundle);
  return bundle;
}

function ownPart({ spec }: Manifest): unknown {
  return [spec.selector, spec.template.metadata?.labels?.team, spec.template.spec.containers];
}

describe.skipIf(lacks('kubectl')).concurrent('inject and kubectl agree on', () => {
  test.for(Object.entries(FILES))('%s', async ([, text]) => {
    const bundle = injected(text);
    const [before, after] = await Promise.all([readByKubectl(text), readByKubectl(bundle.toYaml())]);
    const [shop] = ofKind(after, 'Deployment');
    expect(after).toEqual(JSON.parse(bundle.toJson()).items);
    expect(shop.spec.template.spec.initContainers[0].args).toContain(':9192');
    expect(ownPart(shop)).toEqual(ownPart(ofKind(before, 'Deployment')[0]));
    expect(ofKind(after, 'ConfigMap')).toEqual(ofKind(before, 'ConfigMap'));
  });

  test('the output, when only libyaml reads the input', async () => {
    const after = await readByKubectl(injected(`%YAML 1.1\n--- ${SHOP_JSON}\n--- ${MAP_JSON}`).toYaml());
    expect(after.slice(-2).map(({ kind }) => kind)).toEqual(['Deployment', 'ConfigMap']);
  });
});

test('a repeated key gets a note', () => {
  expect([...injected(`${SHOP}kind: Deployment\n`).notes]).toContainEqual(
    expect.stringContaining('app.yaml:6 repeats the key "kind"'),
  );
});

test('a workload in a list in a list is found', () => {
  const inList = (item: string): string => `{"apiVersion":"v1","kind":"List","items":[${item}]}`;
  expect(injected(inList(inList(SHOP_JSON))).toYaml()).toContain('initContainers');
});

test('a large integer is kept, or else refused', () => {
  const bundle = injected(`${SHOP}status: {count: 9007199254740993}\n`);
  expect(bundle.toYaml()).toContain('9007199254740993');
  expect(() => bundle.toJson()).toThrow('--json would round');
});
