import { renameSync, rmSync, symlinkSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { as, withUsers } from '../stages/policy/callers.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';
import { inProject } from '../support/programs.js';

const counter = (label: string) => `(() => {
  let calls = 0;
  return (context, next) => { context.addResponseHeader('x-calls', '${label}' + ++calls); return next(); };
})()`;

describe.skipIf(lacksPod)('plugins through Envoy', () => {
  let pod: Pod;

  beforeAll(async () => {
    const folder = tempFolder({
      'v1/mounted.mjs': `export default ${counter('a')}`,
      'common.cjs': `module.exports = ${counter('c')}`,
    });
    symlinkSync('v1', folder.path('..data'));
    symlinkSync('..data/mounted.mjs', folder.path('mounted.mjs'));
    const example = (name: string) => ({ module: inProject(`examples/plugins/${name}.js`), timeout: '20s' });
    const plugins = {
      timing: { ...example('timing'), at: 'beforeAuthentication' },
      tenant: example('tenant'),
      maintenance: example('maintenance'),
      mounted: { module: 'mounted.mjs', timeout: '20s' },
      common: { module: 'common.cjs', timeout: '20s' },
    };
    const routes = [
      { match: '/tenant', plugins: ['timing', 'tenant'] },
      { match: '/closed', public: true, plugins: 'maintenance' },
      { match: '/counted', public: true, plugins: ['mounted', 'common'] },
    ];
    pod = await startPod({ folder, config: withUsers({ plugins, routes }) });
  });

  it("gives the upstream a plugin's header, and none of the client's spellings", async () => {
    const headers = { 'x-tenant': 'acme', x_tenant: 'other' };
    const { upstream } = await pod.allowed('/tenant', { ...as({ tenant: 'acme' }), headers });
    expect([upstream.headers['x-tenant'], upstream.headers.x_tenant]).toEqual(['acme', undefined]);
    expect((await pod.denied(401, '/tenant')).headers['server-timing']).toMatch(/^authz;dur=/);
  });

  it("answers in the upstream's place", async () => {
    const { headers, text } = await pod.denied(503, '/closed');
    expect([headers['content-type'], text]).toEqual([
      'text/html; charset=utf-8',
      expect.stringContaining('maintenance'),
    ]);
  });

  it('reloads a changed module, keeps the state of the others, and outlives a broken one', async () => {
    const { folder } = pod.postern;
    const calls = async () => (await pod.allowed('/counted')).headers['x-calls'];
    expect(await calls()).toBe('a1, c1');

    folder.write('v2/mounted.mjs', `export default ${counter('b')}`);
    symlinkSync('v2', folder.path('..next'));
    renameSync(folder.path('..next'), folder.path('..data'));
    rmSync(folder.path('v1'), { recursive: true });
    await eventually(async () => expect(await calls()).toMatch(/^b\d+, c\d+$/));
    expect(await calls()).not.toMatch(/c2$/);

    folder.write('common.cjs', 'module.exports = (');
    await eventually(() =>
      expect(pod.postern.stdout + pod.postern.stderr).toContain('cannot load common.cjs'),
    );
    expect(await calls()).toMatch(/c\d+$/);
    folder.write('common.cjs', `module.exports = ${counter('d')}`);
    await eventually(async () => expect(await calls()).toMatch(/d\d+$/));
  }, 40_000);
});
