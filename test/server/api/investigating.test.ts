import { describe, expect, it } from 'vitest';
import { MAX_PAGE_SIZE } from '../../../src/stores/records/paging.js';
import { startApi } from './harness.js';

describe('investigating over the HTTP API', () => {
  it('filters, orders, pages and sums up events', async () => {
    const api = await startApi();
    for (const [index, sub] of ['alice@example.com', 'albert@example.com', 'alice@example.com'].entries()) {
      api.postern.clock.advance(60_000);
      await api.request(`/admin/${index}`, { token: api.token({ sub }) });
    }
    await api.request('/orders', { address: '203.0.113.9' });
    await api.request('/orders', { token: api.token() });
    const paths = async (query: string) => (await api.events(query)).map(({ metadata }) => metadata.path);

    expect(await paths('subject=alice@example.com')).toEqual(['/admin/2', '/admin/0']);
    expect(await paths('type=authentication_failure&type=rate_limit_exceeded')).toEqual(['/orders']);
    expect(await paths('search=ADMIN/1')).toEqual(['/admin/1']);
    expect(await paths('address=::ffff:203.0.113.9')).toEqual(['/orders']);
    expect(await paths('since=90s&until=30s')).toEqual(['/admin/1']);
    const { items, next } = (await api.call('/v1/events?order=oldest&limit=2')).json;
    expect(items.map(({ subject }) => subject)).toEqual(['al***@example.com', 'al***@example.com']);
    expect(await paths(`order=oldest&cursor=${next}`)).toEqual(['/admin/2', '/orders']);
    expect(await paths(`subjectHash=${items[1].subjectHash}`)).toEqual(['/admin/1']);

    const { steps, codes } = (await api.call('/v1/traffic?since=1h')).json;
    expect(steps.at(-1).counts).toEqual({
      authorization_success: 1,
      authorization_failure: 1,
      authentication_failure: 1,
    });
    expect(codes[0]).toEqual({ code: 'forbidden', count: 3 });
    expect((await api.call('/v1/callers')).json.callers[0]).toMatchObject({
      subjectHash: items[0].subjectHash,
      refused: 2,
    });
  });

  it('exports every page as CSV', async () => {
    const api = await startApi();
    for (let index = 0; index <= MAX_PAGE_SIZE; index++)
      api.postern.configuration.audit.record({ type: 'data_access', actor: {}, details: `read ${index}` });
    await api.request('/orders');
    await api.flush();
    const { text, headers } = await api.call('/v1/events.csv?type=data_access');
    expect(headers['content-type']).toMatch(/^text\/csv/);
    expect(text.trimEnd().split('\r\n')).toHaveLength(1 + MAX_PAGE_SIZE + 1);
  });

  it('moves an alert forward only, and lifts its block', async () => {
    const api = await startApi({ anomalies: { thresholds: { authorization_failure: 2 }, block: '1h' } });
    const token = api.token({ sub: 'mallory' });
    for (let attempt = 0; attempt < 3; attempt++) await api.request('/admin', { token });
    await api.flush();
    expect(await api.request('/orders', { token })).toBe('blocked');
    expect((await api.call('/v1/session', { token })).json.code).toBe('blocked');

    const [block] = (await api.call('/v1/blocks?type=identity')).json.items;
    expect((await api.call('/v1/blocks?type=address')).json.items).toEqual([]);
    const [alert] = (await api.call(`/v1/alerts?status=new&block=${encodeURIComponent(block.id)}`)).json
      .items;
    expect([block.caller, alert.caller]).toEqual(['mallory', 'mallory']);
    expect((await api.call(`POST /v1/alerts/${alert.id}/resolve`)).json).toMatchObject({
      status: 'resolved',
      resolvedBy: 'olga',
    });
    expect((await api.call(`POST /v1/alerts/${alert.id}/acknowledge`)).status).toBe(409);
    expect((await api.call('/v1/alerts?status=new')).json.items).toEqual([]);

    const lift = () => api.call(`DELETE /v1/blocks/${encodeURIComponent(block.id)}`);
    expect((await lift()).status).toBe(200);
    expect(await api.request('/orders', { token })).toBe('allowed');
    expect((await lift()).status).toBe(404);
  });

  it("lists routes, without their conditions' values", async () => {
    const api = await startApi({
      routes: [
        { match: 'POST /hook', public: true, headers: { 'x-hook': 'shared-secret' } },
        { match: 'GET /orders/{id}', name: 'getOrder', require: { roles: 'Admin' } },
      ],
    });
    const { json, text } = await api.call('/v1/routes?limit=1');
    expect(json.items).toMatchObject([{ path: '/hook', public: true, conditions: [{ name: 'x-hook' }] }]);
    expect(text).not.toContain('shared-secret');
    const order = {
      items: [expect.objectContaining({ authenticators: ['users', 'partners'], stages: ['policy'] })],
    };
    expect((await api.call(`/v1/routes?cursor=${json.next}`)).json).toEqual(order);
    expect((await api.call('/v1/routes?search=getorder')).json).toEqual(order);
  });
});
