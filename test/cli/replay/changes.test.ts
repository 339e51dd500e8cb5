import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compare } from '../../../src/cli/replay/compare.js';
import { readLine } from '../../../src/cli/replay/logged-decision.js';
import { inspectCandidate, replaySnapshot } from '../../../src/cli/replay/replay-snapshot.js';
import { MAX_GROUPS, MAX_REASONS, MAX_SAMPLE_CALLERS } from '../../../src/cli/replay/tally.js';
import { UnknownOutcome } from '../../../src/cli/replay/unknown-outcome.js';
import { loadForSimulation } from '../../../src/cli/simulation/load.js';
import { outcomeText } from '../../../src/cli/simulation/outcome.js';
import { decide } from '../../../src/core/decide.js';
import { requestFromUrl } from '../../../src/core/request-from-url.js';
import { compile } from '../../support/compile.js';
import { runs } from '../../support/property.js';
import { configuration, detailsOf, FILES, request } from '../simulation/generated.js';
import { as, record, replay, type Sent, shop, users } from './recording.js';

const reports = (roles: string[]) =>
  shop([{ match: '/reports', name: 'reports', require: 'readers' }, { match: '/orders' }], {
    policies: { readers: { roles } },
  });

const traffic: Sent[] = [
  ['/reports', as({ sub: 'max', roles: ['Manager'] })],
  ['/reports', as({ sub: 'max', roles: ['Manager'] })],
  ['/reports', as({ sub: 'mia', roles: ['Manager'] })],
  ['/reports', as({ sub: 'ada', roles: ['Admin'] })],
  ['/reports', as({ sub: 'carol' })],
  ['/orders', as({ sub: 'max', roles: ['Manager'] })],
  '/orders',
  '/elsewhere',
  '/a/../reports',
];

async function changesOf(before, after, requests: Sent[]): Promise<string[]> {
  const report = await replay(after, await record(before, requests));
  expect(report.notReplayedCauses).toEqual([]);
  return report.changes.map((group) => `${group.count} ${group.before} → ${group.after}`);
}

test('the configuration that wrote a log changes nothing in it', async () => {
  const config = reports(['Manager', 'Admin']);
  expect(await replay(config, await record(config, traffic))).toMatchObject({
    decisions: 9,
    unchanged: 9,
    changes: [],
  });
});

test('a stricter policy shows exactly the requests that it refuses', async () => {
  const report = await replay(reports(['Admin']), await record(reports(['Manager', 'Admin']), traffic));
  expect(report).toMatchObject({ changed: 3, unchanged: 6, notReplayed: 0 });
  expect(report.changes).toMatchObject([
    {
      route: 'reports',
      before: 'allow',
      after: '403 forbidden',
      reason: 'policy "readers": roles [Admin] does not pass',
      count: 3,
      callers: ['max', 'mia'],
    },
  ]);
});

test('a laxer policy shows who gets in, and why they did not', async () => {
  const { changes } = await replay(reports(['Manager', 'Admin']), await record(reports(['Admin']), traffic));
  expect(changes).toMatchObject([
    { count: 3, after: 'allow', reason: expect.stringMatching(/^was: policy "readers"/) },
  ]);
});

test('a policy sees the time of the request, and claims that nothing read then', async () => {
  const at = (time: string): Sent => ['/', as({ exp: 4e9, tier: 'gold' }, { now: Date.parse(time) })];
  const require = { claims: { tier: 'gold' }, hours: { from: '09:00', to: '17:00', zone: 'UTC' } };
  const requests = [at('2027-03-29T10:00Z'), at('2027-03-29T20:00Z')];
  expect(await changesOf(shop([{ match: '/' }]), shop([{ match: '/', require }]), requests)).toEqual([
    '1 allow → 403 forbidden',
  ]);
});

test.each([
  [{ audience: 'other' }, '401 invalid_token'],
  [{ requiredClaims: { token_use: 'access' } }, '401 invalid_token'],
  [{ claims: { roles: 'groups' } }, '403 forbidden'],
  [{ from: { header: 'x-token' } }, '401 missing_credentials'],
])("an authenticator's %j is applied to the logged claims", async (change, after) => {
  const routes = [{ match: '/', require: { roles: 'Admin' } }];
  const candidate = shop(routes, { authenticators: { users: { ...users, ...change } } });
  const requests: Sent[] = [['/', as({ roles: ['Admin'], token_use: 'id' })]];
  expect(await changesOf(shop(routes), candidate, requests)).toEqual([`1 allow → ${after}`]);
});

test('a log written under `enforce: false` shows what enforcing would refuse', async () => {
  const config = reports(['Manager', 'Admin']);
  expect(await changesOf({ ...config, enforce: false }, config, traffic)).toEqual([
    '1 allow (shadow forbidden) → 403 forbidden',
    '1 allow (shadow missing_credentials) → 401 missing_credentials',
    '1 allow (shadow no_route) → 403 no_route',
    '1 allow (shadow ambiguous_path) → 400 ambiguous_path',
  ]);
});

test('a new shadow policy is counted apart, since no caller would notice it', async () => {
  const log = await record(shop([{ match: '/' }]), [['/', as({})]]);
  const report = await replay(shop([{ match: '/', require: { roles: 'Admin' }, mode: 'shadow' }]), log);
  expect(report).toMatchObject({
    changed: 0,
    shadowChanged: 1,
    changes: [{ after: 'allow (shadow forbidden)' }],
  });
});

test('a script marker is found in a value that was not logged', async () => {
  const route = { match: '/', public: true };
  const requests: Sent[] = [
    '/?q=<script>',
    '/?q=tea',
    ['/', { headers: { referer: 'https://a.test/<svg>' } }],
  ];
  expect(
    await changesOf(shop([route]), shop([{ ...route, input: { suspicious: 'deny' } }]), requests),
  ).toEqual(['1 allow → 400 suspicious_input', '1 allow → 400 suspicious_input']);
});

test('reasons, callers and groups are bounded, and every change is still counted', async () => {
  const route = { match: '/', public: true };
  const origins = Array.from(
    { length: 30 },
    (_, n): Sent => ['/', { headers: { origin: `https://${n}.test` }, address: `10.0.0.${n}` }],
  );
  const log = await record(shop([route]), origins);
  const { changes } = await replay(shop([{ ...route, cors: { origins: 'https://app.test' } }]), log);
  expect(changes).toHaveLength(MAX_REASONS + 1);
  expect(changes[0]).toMatchObject({ reason: '(others)', count: 30 - MAX_REASONS });
  expect(changes[0].callers).toHaveLength(MAX_SAMPLE_CALLERS);

  const [line] = log.split('\n');
  const routes = Array.from({ length: MAX_GROUPS + 50 }, (_, n) =>
    line.replace('"route":"/"', `"route":"r${n}"`),
  );
  const many = await replay(shop([]), routes.join('\n'));
  expect(many.changes).toHaveLength(MAX_GROUPS + 1);
  expect([many.changed, many.changes[0].count]).toEqual([MAX_GROUPS + 50, 50]);
});

test('property: a replay says what the candidate really decides, or that it cannot tell', async () => {
  const results = { changed: 0, unchanged: 0, unknown: 0 };
  const mask = fc.constantFrom([], [], ['ip'], ['peer', 'tier'], ['subject', 'origin']);
  const tells = async (before, other, same: boolean, mask: string[], requests): Promise<void> => {
    const after = same ? before : other;
    const sent = requests.map((each) => [each.url, detailsOf(each)]);
    const lines = (await record({ ...before, log: mask.length > 0 ? { mask } : {} }, sent, FILES)).split(
      '\n',
    );
    const real = await compile(after, { files: FILES });
    const candidate = await loadForSimulation([real.folder.path('postern.yaml')], {
      runsPlugins: false,
      inspect: inspectCandidate,
    });
    const snapshot = replaySnapshot(candidate, candidate.facts, false);
    const text = (outcome, shadow): string =>
      outcomeText(outcome) + (outcome.allowed && shadow ? ` (shadow ${shadow})` : '');
    for (const [index, [url, details]] of sent.entries()) {
      const line = readLine(lines[index]);
      const result = line instanceof UnknownOutcome ? line : await compare(snapshot, line, false);
      results[result instanceof UnknownOutcome ? 'unknown' : result.change ? 'changed' : 'unchanged']++;
      if (result instanceof UnknownOutcome || line instanceof UnknownOutcome) continue;
      const decision = await decide(real.configuration, requestFromUrl(url, details));
      expect(result.change?.after ?? text(line, line.shadow), lines[index]).toBe(
        text(decision, decision.shadow?.code),
      );
    }
  };
  const requests = fc.array(request, { minLength: 40, maxLength: 40 });
  await fc.assert(fc.asyncProperty(configuration, configuration, fc.boolean(), mask, requests, tells), {
    ...runs(24),
    endOnFailure: true,
  });
  expect(results.changed).toBeGreaterThan(50);
  expect(results.unknown).toBeLessThan(results.changed + results.unchanged);
});
