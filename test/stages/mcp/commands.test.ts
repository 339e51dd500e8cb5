import { expect, test } from 'vitest';
import { Masking } from '../../../src/common/masking.js';
import { occurrenceOf } from '../../../src/observers/audit/decisions.js';
import { RecordedCheck } from '../../../src/observers/telemetry/check-span.js';
import { decisionLine } from '../../../src/observers/telemetry/decision-line.js';
import { runCommand } from '../../cli/in-process.js';
import { failures, runTests } from '../../cli/policy-tests/harness.js';
import { record, replay } from '../../cli/replay/recording.js';
import { tokenOf, under } from '../../compile/platform.js';
import { call, message, posting, shop, shopConfig, tokenFor } from './shop.js';

const refundUpTo = (most: number) => ({
  require: [{ roles: 'Admin' }, { when: `mcp.arguments.amount <= ${most}` }],
});
const tools = { search: {}, refund: { ...refundUpTo(100), logArguments: ['amount', 'to', 'note'] } };
const token = tokenFor({ roles: ['Admin'] });

test('the log, the span, the event and `check` name the tool, and only the arguments that are asked for', async () => {
  const { decide, postern } = await shop(shopConfig({ tools }));
  const body = call('refund', { amount: 5, to: 'maria@example.com', note: 'x'.repeat(999), iban: 'private' });
  const decision = await decide(body, { token });
  const masking = new Masking();
  const shown = { amount: 5, to: 'ma***@example.com', note: '(too long)' };
  const mcp = { method: 'tools/call', kind: 'tool', name: 'refund', arguments: shown };
  expect(decisionLine(decision, masking, 0, undefined).mcp).toEqual(mcp);
  expect(occurrenceOf('authorization_success', decision, undefined, masking)).toMatchObject({
    details: 'tools/call refund: allowed',
    metadata: { mcp },
  });
  const attributes = {};
  new RecordedCheck(undefined, { setAttributes: (more) => Object.assign(attributes, more), end() {} }).end(
    decision,
    masking,
  );
  expect(attributes).toMatchObject({
    'gen_ai.tool.name': 'refund',
    'gen_ai.tool.call.arguments': JSON.stringify(shown),
  });
  const args = [
    'check',
    '/mcp',
    '-H',
    `authorization: Bearer ${token}`,
    '-d',
    JSON.stringify(body),
    '--json',
  ];
  const { json, stdout } = await runCommand(postern.folder.path('postern.yaml'), ...args);
  expect(json).toMatchObject({ allowed: true, mcp: { kind: 'tool', names: ['refund'] } });
  expect(stdout).not.toContain('private');
});

test("a URI's user and query stay out of the log", async () => {
  const { decide } = await shop(shopConfig({ resources: {} }));
  const decision = await decide(message('resources/read', { uri: 'db://u:private@host/a?key=private' }));
  const line = decisionLine(decision, new Masking(), 0, undefined);
  expect(line).toMatchObject({ code: 'forbidden', mcp: { name: 'db://***host/a?***' } });
  expect(JSON.stringify(line)).not.toContain('private');
});

test("the baseline's rules and limits hold for every message", async () => {
  const routes = [
    {
      match: '/mcp',
      authenticate: 'staff',
      limits: false,
      mcp: { tools: { search: { mode: 'shadow', require: { roles: 'A' } } } },
    },
  ];
  const { decide } = await shop({ routes }, under());
  for (const [sub, body] of Object.entries({ a: call('search'), b: message('tools/list') })) {
    const reasonFor = async (employee) => (await decide(body, { token: tokenOf({ sub, employee }) })).reason;
    expect([await reasonFor(false), await reasonFor(true), await reasonFor(true)]).toEqual([
      expect.stringMatching(/^baseline: policy "employee"/),
      undefined,
      expect.stringContaining('over limit "abuse"'),
    ]);
  }
});

test('policy tests give calls, and each key is a row of the matrix and of coverage', async () => {
  const config = shopConfig({ tools: { ...tools, 'report_*': {} } }, { match: 'POST /mcp', name: 'mcp' });
  const identities = { admin: { claims: { sub: 'a', roles: ['Admin'] } }, user: { claims: { sub: 'u' } } };
  const mcp = { tool: 'refund', arguments: { amount: 500 } };
  const cases = await runTests(config, {
    identities,
    cases: [{ request: '/mcp', identity: 'admin', mcp, expect: { code: 'forbidden' } }],
  });
  expect(cases).toMatchObject({
    passed: 1,
    coverage: { routes: { unreached: ['mcp tool search', 'mcp tool report_*'] } },
  });
  const matrix = {
    requests: { 'mcp tool refund': { mcp: { arguments: { amount: 5 } } } },
    allow: {
      mcp: ['admin', 'user'],
      'mcp tool search': ['admin', 'user'],
      'mcp tool refund': 'admin',
      'mcp tool report_*': 'admin',
    },
  };
  expect(failures(await runTests(config, { identities, matrix }))).toEqual([
    'matrix: mcp tool report_* as user: expected deny, got allow',
  ]);
});

test('replay judges calls by their names and logged arguments, and says what it cannot judge', async () => {
  const bodies = [
    call('search'),
    call('refund', { amount: 80 }),
    call('refund', { amount: 5 }),
    message('ping'),
    { jsonrpc: '2.0', id: 1, result: {} },
    '[]',
  ];
  const log = await record(shopConfig({ tools }), [
    ['/mcp', { token }],
    ...bodies.map((body) => ['/mcp', posting(body, { token })]),
  ]);
  const under = (changed) => replay(shopConfig({ tools: changed }), log);
  expect(await under(tools)).toMatchObject({ unchanged: 6, notReplayed: 1 });
  expect(await under({ refund: refundUpTo(50) })).toMatchObject({ unchanged: 4, changed: 2 });
  const unlogged = await under({ ...tools, search: { require: { when: '!has(mcp.arguments.q)' } } });
  expect(unlogged).toMatchObject({ unchanged: 5, notReplayed: 2 });
  expect(JSON.stringify(unlogged)).toContain('mcp.arguments.q, which is masked or not logged');
});
