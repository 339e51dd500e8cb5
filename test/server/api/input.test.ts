import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, describe, expect, it } from 'vitest';
import { MAX_BODY_BYTES } from '../../../src/server/api/input.js';
import { MAX_CONNECTIONS } from '../../../src/server/api/server.js';
import { eventually } from '../../support/eventually.js';
import { type Api, startApi } from './harness.js';

describe('bad input to the HTTP API', () => {
  let api: Api;
  beforeAll(async () => {
    api = await startApi();
  });

  it.each([
    ['/v1/events?subjekt=a', 400, /subjekt is not a known key.*subject/],
    ['/v1/events?type=authorisation_failure', 400, /type .*authorization_failure/],
    ['/v1/events?limit=0', 400, /limit must be at least 1/],
    ['/v1/events?limit=1001', 400, /limit must be at most 1000/],
    ['/v1/events?since=yesterday', 400, /since must be a time/],
    ['/v1/events?subject=a&subject=b', 400, /subject must be text, not a list/],
    ['/v1/events?search=%00', 400, /NUL/],
    ['/v1/events?code=forbiden', 400, /did you mean "forbidden"/],
    ['/v1/events?subject=ma***@example.com', 400, /masked/],
    ['/v1/alerts?since=1h&until=2h', 400, /must end after it starts/],
    ['/v1/events?cursor=made-up', 400, /cursor/],
    ['/v1/traffic?since=1h&until=2h', 400, /must end after it starts/],
    ['/v1/keys/%E0', 404, /no operation/],
    ['/v1/keys/missing', 404, /no key has the id/],
    ['/v1/nothing', 404, /openapi\.json/],
    ['PUT /v1/keys', 405, /GET, POST/],
  ])('%s is a %i that names the cause', async (target, status, detail) => {
    const reply = await api.call(target);
    expect(reply.json).toMatchObject({ status, detail: expect.stringMatching(detail) });
    expect([reply.status, reply.headers['content-type']]).toEqual([status, 'application/problem+json']);
  });

  it.each([
    ['cut-off JSON', '{"value": hunter2', 400, /^the body is not JSON in UTF-8$/],
    ['another encoding', Buffer.from('{"value":"\xe9"}', 'latin1'), 400, /UTF-8/],
    ['a list', '[]', 422, /the body must be a map/],
    ['nothing', '', 422, /value is required/],
    ['an inexact number', '{"value": 12345678901234567890}', 422, /send it as text/],
    ['deep nesting', `{"value":${'['.repeat(50_000)}${']'.repeat(50_000)}}`, 422, /nested/],
    ['too much', JSON.stringify({ value: 'x'.repeat(MAX_BODY_BYTES) }), 413, /256KiB/],
  ])('a body of %s is refused', async (_what, body, status, detail) => {
    const reply = await api.call('POST /v1/mask', { body, headers: { 'content-type': 'application/json' } });
    expect(reply.json).toMatchObject({ status, detail: expect.stringMatching(detail) });
  });

  it('takes only JSON, with or without a byte-order mark', async () => {
    const sendAs = (type: string) =>
      api.call('POST /v1/mask', { body: '\ufeff{"value":1}', headers: { 'content-type': type } });
    expect((await sendAs('text/plain')).status).toBe(415);
    expect((await sendAs('Application/JSON; charset=utf-8')).json).toEqual({ value: 1 });
  });

  it('refuses headers that are too large', async () => {
    expect((await api.call('/v1/session', { headers: { 'x-padding': 'x'.repeat(65 * 1024) } })).status).toBe(
      431,
    );
  });

  it('closes connections past its bound, and answers again once others have left', async () => {
    const crowded = await startApi();
    const port = Number(new URL(crowded.url).port);
    const idle = Array.from({ length: MAX_CONNECTIONS }, () => connect(port, '127.0.0.1'));
    await Promise.all(idle.map((socket) => once(socket, 'connect')));
    await expect(crowded.call('/v1/session')).rejects.toThrow();
    for (const socket of idle) socket.destroy();
    await eventually(async () => expect((await crowded.call('/v1/session')).status).toBe(200));
  });

  it('lists each faulty field', async () => {
    const { json } = await api.post('/v1/keys', { roles: 'Admin', expiresIn: 'soon' });
    expect(json.errors.map(({ field }) => field)).toEqual(['subject', 'roles', 'expiresIn']);
  });
});
