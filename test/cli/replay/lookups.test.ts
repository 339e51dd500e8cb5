// Replay with the resource's server and the authorizer gone.
import { beforeAll, describe, expect, test } from 'vitest';
import { call, posting, shopConfig } from '../../stages/mcp/shop.js';
import { startOpenFga } from '../../support/openfga.js';
import { startUpstream } from '../../support/upstream.js';
import { as, record, replay, type Sent, shop } from './recording.js';

const inputsIn = (log: string) =>
  log
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).replay);
const summary = ({ unchanged, changed, notReplayedCauses }) => ({
  unchanged,
  changed,
  ...Object.fromEntries(notReplayedCauses.map(({ cause, count }) => [cause, count])),
});

describe('answers', () => {
  const ask = (action: string, more = {}) => ({
    ask: { authorizer: 'fga', action, resource: { type: 'doc', id: 'params.id' }, ...more },
  });
  const config = (require: unknown, url = '${UNSET}') =>
    shop([{ match: '/{id}', require }], { authorizers: { fga: { type: 'openfga', url, timeout: '20s' } } });
  const recorded = async (require: unknown, requests: Sent[], more = {}) => {
    const fga = await startOpenFga('user:u1 viewer doc:7');
    fga.failsOn = ' broken ';
    const log = await record({ ...config(require, fga.checkUrl), ...more }, requests);
    fga.server.close().closeAllConnections();
    return log;
  };
  const served = { anyOf: [{ roles: 'Admin' }, ask('viewer')] };
  let log: string;
  beforeAll(async () => {
    log = await recorded(served, [
      ['/7', as({})],
      ['/8', as({})],
      ['/8', as({ roles: ['Admin'] })],
    ]);
  });

  test.each([
    [served, { unchanged: 3, changed: 0 }],
    [{ anyOf: [{ roles: 'Admin' }, { not: ask('viewer') }] }, { unchanged: 1, changed: 2 }],
    [ask('viewer'), { unchanged: 2, changed: 0, ask: 1 }],
    [{ anyOf: [{ roles: 'Admin' }, ask('editor')] }, { unchanged: 1, changed: 0, ask: 2 }],
    [
      { anyOf: [{ roles: 'Admin' }, ask('viewer', { context: { a: '1' } })] },
      { unchanged: 1, changed: 0, ask: 2 },
    ],
  ])('are used for the very same question only: case %#', async (require, expected) => {
    const report = await replay(config(require), log);
    expect(summary(report)).toEqual(expected);
    expect(report.assumptions).toContain('each authorizer answers as it did');
  });

  test('keep their key from release to release', () => {
    expect(inputsIn(log)[0].answers).toEqual([['WtEoeNr0etOf127cvPSVqmi9smf558osglVB7wH-qYE', true]]);
  });

  test("about an MCP tool's argument are logged only if that argument is", async () => {
    const fga = await startOpenFga();
    const require = ask('viewer', { resource: { type: 'doc', id: 'mcp.arguments.id' } });
    const authorizers = { fga: { type: 'openfga', url: fga.checkUrl, timeout: '20s' } };
    const tools = shopConfig(
      { tools: { shown: { require, logArguments: 'id' }, hidden: { require } } },
      {},
      { authorizers },
    );
    const own = await record(
      tools,
      ['shown', 'hidden'].map((name) => ['/mcp', posting(call(name, { id: 7 }))]),
    );
    expect(inputsIn(own).map(({ answers }) => answers.length)).toEqual([1, 0]);
    expect(summary(await replay(tools, own))).toEqual({ unchanged: 1, changed: 0, withheld: 1 });
    expect(fga.asked).toHaveLength(2);
  });

  test('include a failed call that another branch made up for', async () => {
    const require = { anyOf: [ask('broken'), ask('viewer')] };
    expect(summary(await replay(config(require), await recorded(require, [['/7', as({})]])))).toEqual({
      unchanged: 1,
      changed: 0,
    });
  });

  test.each([
    [{}, as({ sub: 'ann@example.com' }), []],
    [{ context: { pin: "request.headers['x-secret']" } }, as({}, { headers: { 'x-secret': '1234' } }), []],
    [{ context: { roles: 'identity.roles' } }, as({ roles: ['spy'] }), ['roles']],
    [{ context: { ip: 'request.ip' } }, as({}), ['ip']],
  ])(
    'are not logged if their digest could give away a withheld value: case %#',
    async (more, caller, mask) => {
      const own = await recorded(
        ask('viewer', more),
        [['/7', caller]],
        mask.length > 0 ? { log: { mask } } : {},
      );
      expect(inputsIn(own)[0].answers).toEqual([]);
      expect(summary(await replay(config(ask('viewer', more)), own))).toEqual({
        unchanged: 0,
        changed: 0,
        withheld: 1,
      });
    },
  );
});

describe('resources', () => {
  const owner = 'resource.ownerId == identity.subject';
  let origin: string;
  let log: string;
  const config = (when: string, url = `${origin}/docs/{id}`) =>
    shop([{ match: '/{id}/{part}', resource: { url, timeout: '20s' }, require: { when } }]);

  beforeAll(async () => {
    const document = {
      ownerId: 'u1',
      state: 'draft',
      contact: 'ann@example.com',
      text: 'x'.repeat(5000),
      salary: 90_210,
    };
    const { url, server } = await startUpstream(({ path }, response) =>
      response.writeHead(path === '/docs/7' ? 200 : 404).end(JSON.stringify(document)),
    );
    origin = url;
    const replayed = { resource: ['state', 'contact', 'text', 'locked'] };
    log = await record({ ...config(owner), log: { replay: replayed } }, [
      ['/7/a', as({})],
      ['/7/a', as({ sub: 'u2' })],
      ['/8/a', as({})],
    ]);
    server.close().closeAllConnections();
  });

  test('are logged only as far as they are read or asked for, and are not personal or large', () => {
    expect(inputsIn(log)[0].resource.values).toEqual({
      ownerId: 'u1',
      state: 'draft',
      contact: '***',
      text: '***',
    });
    expect(log).not.toMatch(/salary|docs\/7/);
  });

  test.each([
    [owner, undefined, { unchanged: 3, changed: 0 }],
    [owner, '${UNSET}/docs/{id}', { unchanged: 3, changed: 0 }],
    [`${owner} && resource.state == 'final'`, undefined, { unchanged: 2, changed: 1 }],
    ['!has(resource.locked)', undefined, { unchanged: 2, changed: 1 }],
    ['!has(resource.salary)', undefined, { unchanged: 1, changed: 0, withheld: 2 }],
    ["resource.contact != ''", undefined, { unchanged: 1, changed: 0, withheld: 2 }],
    ['size(resource) > 4', undefined, { unchanged: 1, changed: 0, withheld: 2 }],
    [owner, 'http://127.0.0.1:1/invoices/{id}', { unchanged: 0, changed: 0, resource: 3 }],
    [owner, '${UNSET}/docs/{part}', { unchanged: 0, changed: 0, resource: 3 }],
  ])('%s, from %s', async (when, url, expected) => {
    expect(summary(await replay(config(when, url), log))).toEqual(expected);
  });
});
