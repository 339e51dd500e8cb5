import { expect, test } from 'vitest';
import { compile, headerMap, mistakesIn } from '../../support/compile.js';

const closed = (match, deny) => ({ match, authenticate: 'anonymous', require: 'secretPolicy', deny });
const policies = { secretPolicy: { roles: 'Admin' } };

test('a denial is a problem document that names no policy', async () => {
  const postern = await compile({ policies, routes: [closed('/')] });
  const decision = await postern.decide('/', { traceId: 'abc' });
  expect(headerMap(decision.responseHeaders)).toEqual({ 'content-type': 'application/problem+json' });
  expect(JSON.parse(decision.body)).toEqual({
    status: 403,
    title: 'Forbidden',
    detail: 'The caller may not make this request.',
    code: 'forbidden',
    decisionId: decision.id,
    traceId: 'abc',
  });
  expect(decision.reason).toContain('secretPolicy');
});

test('`deny` changes the answer, by code before status, but never the decision', async () => {
  const page = {
    status: 200,
    headers: { 'Content-Type': 'text/html', 'set-cookie': ['a=1', 'b=2'] },
    body: '<p>No',
  };
  const postern = await compile({
    policies,
    defaults: { deny: { 403: { redirect: 'https://login.test/' }, no_route: { status: 404 } } },
    routes: [closed('/redirect'), closed('/page', { 403: page }), closed('/plain', { 403: false })],
  });
  const answer = async (...request) => {
    const { allowed, status, responseHeaders, body } = await postern.decide(...request);
    expect(allowed).toBe(false);
    return [status, headerMap(responseHeaders), body];
  };
  expect(await answer('/redirect')).toEqual([302, { location: 'https://login.test/' }, '']);
  expect(await answer('/page')).toEqual([
    200,
    { 'content-type': 'text/html', 'set-cookie': 'a=1, b=2' },
    '<p>No',
  ]);
  expect((await answer('/plain'))[0]).toBe(403);
  expect(await answer('/unrouted')).toEqual([
    404,
    expect.anything(),
    expect.stringContaining('"status":404,"title":"Not Found"'),
  ]);
  const grpc = { headers: { 'content-type': 'application/grpc+proto' } };
  expect(await answer('POST /redirect', grpc)).toEqual([
    403,
    { 'grpc-status': '7' },
    expect.stringMatching(/^forbidden: /),
  ]);
});

test.each([
  [{ 404: { status: 400 } }, "is not a denial's status or code"],
  [{ forbiden: { status: 400 } }, 'did you mean "forbidden"?'],
  [{ 401: { redirect: '/in', status: 200 } }, 'needs a 3xx status'],
  [{ 401: { status: 204, body: 'x' } }, 'cannot have a body'],
])('deny: %j is a mistake', async (deny, message) => {
  expect(await mistakesIn({ policies, routes: [closed('/', deny)] })).toEqual([
    expect.stringContaining(message),
  ]);
});
