import { expect, it, vi } from 'vitest';
import { loadConfiguration } from '../../src/compile/load.js';
import { DescriptionWriter, describeRoutes, summaryOf } from '../../src/server/description.js';
import { onCleanup } from '../support/cleanup.js';
import { compile } from '../support/compile.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';

const SECRET = 'a-shared-secret-of-more-than-32-bytes';

it("marks the baseline's rules, and holds none of the secrets that the routes compare with", async () => {
  const folder = tempFolder();
  const baseline = folder.write('baseline.yaml', {
    version: 1,
    authenticators: {
      staff: { type: 'jwt', issuer: 'dev', audience: 'shop', keys: { secret: '${SECRET}' } },
    },
    policies: { employee: { authenticators: 'staff' } },
    limits: { abuse: { requests: 10, per: '1s' } },
    always: { require: 'employee', limits: 'abuse' },
  });
  const require = { anyOf: [{ roles: 'Admin' }, { when: "request.headers['x-hook'] == '${SECRET}'" }] };
  const routes = [{ match: '/hook', headers: { 'x-caller': '${SECRET}' }, authenticate: 'staff', require }];
  const file = folder.write('postern.yaml', { version: 1, name: 'shop', routes });
  const configuration = await loadConfiguration(file, { baseline, variables: { SECRET }, serving: false });
  onCleanup(() => configuration.close());

  const described = await describeRoutes(configuration);
  expect(described).toMatchObject([
    {
      policies: [
        { name: 'employee', baseline: true },
        { name: expect.stringMatching(/^anyOf\(roles \[Admin\], when /), baseline: false },
      ],
      limits: [{ name: 'abuse', baseline: true }],
    },
  ]);
  expect(JSON.stringify([described, summaryOf(configuration)])).not.toContain(SECRET);
});

it('is stored once the database is back', async () => {
  const routes = [{ match: '/health', public: true }];
  const { configuration } = await compile(
    { records: { url: 'sqlite:postern.db' }, routes },
    { start: false },
  );
  const { store } = configuration.records;
  const { services } = await store.queries();
  vi.spyOn(store, 'queries').mockRejectedValueOnce(new Error('the database is down'));
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  try {
    new DescriptionWriter().write(configuration);
    await vi.advanceTimersByTimeAsync(0);
    expect(vi.getTimerCount()).toBe(1);
    vi.runOnlyPendingTimers();
  } finally {
    vi.useRealTimers();
  }
  await eventually(async () => expect(await services.routes()).toContain('/health'));
});
