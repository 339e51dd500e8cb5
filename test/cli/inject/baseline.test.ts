import { expect, test } from 'vitest';
import { readAllPodFiles } from '../../../src/cli/inject/index.js';
import { named, posternIn } from '../../deploy/support/objects.js';
import { lacksSchemas, validate } from '../../deploy/support/schemas.js';
import { tempFolder } from '../../support/folder.js';
import { inject, shop } from './samples.js';

const PATH = '/etc/postern-baseline/baseline.yaml';

function read(includes: string[], baseline = 'app/rules.yaml') {
  const settings = {
    counters: { url: '${REDIS_URL}', tls: { ca: 'ca.pem', cert: 'redis.crt' } },
    plugins: { audit: { module: 'plugins/audit.js' } },
  };
  const folder = tempFolder({
    [baseline]: settings,
    'app/postern.yaml': { limits: { api: {} }, authenticators: { a: { file: 'keys.yaml', ca: 'ca.pem' } } },
    ...Object.fromEntries(includes.map((name) => [name, name])),
  });
  const paths = includes.map((name) => folder.path(name));
  return readAllPodFiles([folder.path('app/postern.yaml')], folder.path(baseline), paths);
}

test.skipIf(lacksSchemas).each([
  ['shop', undefined],
  ['edge-postern', { role: 'waypoint', name: 'edge' } as const],
])('the baseline is mounted in %s, once', async (name, gateway) => {
  const options = read(['app/plugins/audit.js']);
  const { text, objects, notes } = inject([shop({ replicas: 2 })], options, gateway);
  const { args, env, envFrom } = posternIn(named(objects, 'Deployment', name));

  for (const object of objects) await validate(object);
  expect(args.slice(-2)).toEqual(['--baseline', PATH]);
  expect(env).toContainEqual({ name: 'POSTERN_BASELINE', value: PATH });
  expect(envFrom.at(-1).secretRef.name).toBe('postern-baseline-env');
  expect(notes).toContain('Secret postern-baseline-env: REDIS_URL.');
  expect(notes).toMatch(/will not have ca.pem, redis.crt.*postern-baseline-secrets/);
  expect(notes).not.toContain('counts alone');
  for (const again of [options, {}]) expect(inject(text, again, gateway).text).toBe(text);
});

test('an included file goes to whoever names it, or else to the folder that holds it', () => {
  const namesIn = (...input: Parameters<typeof read>): string[][] => {
    const { files, baseline } = read(...input);
    return [files, baseline].map((each) => [...(each?.contents.keys() ?? [])]);
  };
  expect(namesIn(['app/keys.yaml', 'app/ca.pem', 'app/plugins/audit.js', 'app/other.js'])).toEqual([
    ['postern.yaml', 'keys.yaml', 'ca.pem', 'other.js'],
    ['baseline.yaml', 'ca.pem', 'plugins/audit.js'],
  ]);
  expect(namesIn(['platform/helper.js'], 'platform/rules.yaml')[1]).toEqual(['baseline.yaml', 'helper.js']);
  expect(() => read(['platform/baseline.yaml'], 'platform/rules.yaml')).toThrow('would replace another');
});
