import { describe, expect, it, vi } from 'vitest';
import maintenance from '../../../examples/plugins/maintenance.js';
import tenant from '../../../examples/plugins/tenant.js';
import timing from '../../../examples/plugins/timing.js';
import { testPlugin } from '../../../src/stages/plugins/public.js';

const run = (plugin, test) => testPlugin(plugin, { timeoutMs: 20_000, ...test });

describe('the example plugins', () => {
  it('timing reports on denials too, and logs slow decisions', async () => {
    const log = { warn: vi.fn() };
    const result = await run(timing, { laterDenial: 'rate_limited', options: { slowMs: 0 }, log });
    expect(result.status).toBe(429);
    expect(result.responseHeaders['server-timing']).toMatch(/^authz;dur=\d+\.\d$/);
    expect(log.warn).toHaveBeenCalledWith(expect.objectContaining({ status: 429 }), 'slow decision');
  });

  it("tenant passes on the caller's own tenant, and no other", async () => {
    const identity = { subject: 'alice', claims: { tenant: 'acme' } };
    expect((await run(tenant, { identity })).upstreamHeaders).toEqual({ 'x-tenant': 'acme' });
    expect((await run(tenant, { identity, request: { headers: { 'X-Tenant': 'other' } } })).code).toBe(
      'forbidden',
    );
    expect((await run(tenant, { identity: { subject: 'bob' } })).code).toBe('forbidden');
    expect((await run(tenant, {})).code).toBe('forbidden');
  });

  it('maintenance shows a page until its time, except to staff', async () => {
    const options = { until: '2030-01-01T06:00:00Z', message: '<b>Soon</b>', exceptRole: 'Admin' };
    const at = (time: string, roles: string[] = []) =>
      run(maintenance, { options, identity: { subject: 'a', roles }, request: { time: new Date(time) } });
    const page = await at('2030-01-01T05:59:00Z');
    expect(page).toMatchObject({ status: 503, calledNext: false, responseHeaders: { 'retry-after': '60' } });
    expect(page.body).toContain('&#60;b&#62;Soon');
    expect((await at('2030-01-01T05:59:00Z', ['Admin'])).allowed).toBe(true);
    expect((await at('2030-01-01T06:00:00Z')).allowed).toBe(true);
  });
});
