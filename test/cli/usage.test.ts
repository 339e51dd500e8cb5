import { beforeAll, describe, expect, it } from 'vitest';
import { as, shop, statuses } from '../stages/limits/shop.js';
import { FakeClock } from '../support/clock.js';
import { eventually } from '../support/eventually.js';
import { freePort } from '../support/ports.js';
import { lacks } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { runCommand } from './in-process.js';

const hourly = { requests: 9, per: '1h' };
const limits = {
  plan: {
    algorithm: 'calendar',
    per: 'month',
    requests: 2,
    by: { expr: 'identity.claims.tenant' },
    tiers: { claim: 'plan' },
  },
  api: hourly,
  address: { ...hourly, by: 'ip', algorithm: 'tokenBucket' },
  all: { ...hourly, by: 'global', requests: 99 },
  slots: { algorithm: 'concurrency', requests: 9, by: 'peer' },
};

async function serving(more: object) {
  const postern = await shop(limits, more, { clock: new FakeClock(Date.now()) });
  const run = (line: string) => runCommand(postern.folder.path('postern.yaml'), ...line.split(' '));
  return { postern, run };
}

describe.skipIf(lacks('redis-server'))('postern usage', () => {
  let url: string;
  let services = 0;
  const withRedis = (more = {}) =>
    serving({ name: `s${services++}`, counters: { url, timeout: '5s' }, ...more });
  beforeAll(async () => {
    ({ url } = await startRedis());
  });

  it('shows the count of each kind of limit, and refuses to guess', async () => {
    const { postern, run } = await withRedis();
    const from = { address: '2001:db8::1', peer: 'spiffe://mesh/web' };
    await statuses(postern, 3, '/', { ...as('ada', { tenant: 'acme', plan: 50 }), ...from });
    await postern.decide('/', as('bob'));
    await postern.decide('/', as('bob', { iss: 'staff', tenant: ['x', 'y'] }));
    const today = new Date();
    const resets = new Date(Date.UTC(today.getUTCFullYear(), today.getUTCMonth() + 1)).toISOString();
    expect((await run('usage plan acme')).stdout).toBe(
      `plan for acme: 3 of 50 used, 47 left; more at ${resets}\n`,
    );
    for (const [line, expected] of Object.entries({
      'plan bob': { kind: 'caller', authenticator: 'users', used: 1, remaining: 1, resets },
      'plan ["x","y"]': { kind: 'expression', used: 1 },
      'plan Acme': {
        used: 0,
        remaining: 2,
        resets,
        warnings: [expect.stringContaining('match exactly'), expect.stringContaining('tier')],
      },
      'api bob --authenticator staff': { used: 1, remaining: 8 },
      'address 2001:db8::ffff': { kind: 'address', used: 3 },
      'slots spiffe://mesh/web': { used: 3, resets: null },
      all: { used: 5, remaining: 94 },
    }))
      expect((await run(`usage ${line} --json`)).json, line).toMatchObject(expected);
    for (const [line, message] of Object.entries({
      'api bob': /several authenticators.*users, staff/,
      'api bo***@example.com': /is masked/,
      api: /say whose count/,
      'all acme': /one count for all/,
      'address acme': /give an IP address/,
      'pln acme': /did you mean "plan"/,
      'plan Acme --reset': /nothing was reset/,
    }))
      expect(await run(`usage ${line}`), line).toMatchObject({
        code: 2,
        stderr: expect.stringMatching(message),
      });
  });

  it('resets a count for a replica that is refusing it, and records who did', async () => {
    const { postern, run } = await withRedis({ records: { url: 'sqlite:postern.db' } });
    const caller = as('ada', { tenant: 'ann@example.com' });
    expect(await statuses(postern, 3, '/', caller)).toEqual([200, 200, 429]);
    expect((await run('usage plan ann@example.com --reset --json')).json).toMatchObject({
      cleared: 2,
      used: 0,
    });
    await eventually(async () => expect(await postern.outcome('/', caller)).toBe('allowed'));
    expect((await run('audit --json')).json).toMatchObject([
      { metadata: { action: 'usage.reset', limit: 'plan', subject: 'an***@example.com', cleared: 2 } },
    ]);
  });
});

it('never reports zero for counts that it cannot reach', async () => {
  const inMemory = await serving({});
  expect(await inMemory.run('usage api ada')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('memory'),
  });
  const cutOff = await serving({ counters: { url: `redis://127.0.0.1:${await freePort()}` } });
  expect(await cutOff.run('usage api ada')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('ECONNREFUSED'),
  });
});
