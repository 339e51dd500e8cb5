import { describe, expect, it } from 'vitest';
import { MAX_INTROSPECTIONS } from '../../../src/stages/authn/introspection/introspector.js';
import { startUpstream } from '../../support/upstream.js';
import { harness, LocalIssuer, refusal, usualClaims } from './harness.js';

const active = (claims?: object) => ({ active: true, ...usualClaims(claims) });

/** `answers` by token: a status, text, or JSON. Null never answers. */
async function introspecting(answers: Record<string, unknown>, settings = {}, others = {}) {
  const { url, requests } = await startUpstream(({ body }, response) => {
    const answer = answers[new URLSearchParams(String(body)).get('token')];
    if (typeof answer === 'number') response.writeHead(answer).end();
    else if (answer !== null)
      response.end(typeof answer === 'string' ? answer : JSON.stringify(answer ?? { active: false }));
  });
  const opaque = {
    type: 'introspection',
    url,
    clientId: 'postern',
    clientSecret: 'a:b',
    audience: 'shop-api',
    timeout: '20s',
  };
  return { requests, postern: await harness({ opaque: { ...opaque, ...settings }, ...others }) };
}

describe('introspection', () => {
  it('asks once, with HTTP Basic, and then answers from the cache', async () => {
    const token = 'a+b&c=';
    const { postern, requests } = await introspecting({ [token]: active({ scope: 'x y' }) });
    const [first] = await Promise.all([postern.ask({ token }), postern.ask({ token })]);
    expect(first).toMatchObject({ subject: 'alice', scopes: ['x', 'y'] });
    expect(postern.ask({ token })).toBe(first);
    expect(requests.map(({ headers }) => headers.authorization)).toEqual([`Basic ${btoa('postern:a%3Ab')}`]);
  });

  it('warns that comparing the client lets unmarked refresh tokens in, and its advice keeps them out', async () => {
    const refresh = active({ aud: undefined, client_id: 'shop-api' });
    const answers = { refresh, access: { ...refresh, token_type: 'Bearer' } };
    const advice = /requiredClaims: \{ token_type: Bearer \}/;
    const ask = async (settings) => (await introspecting(answers, settings)).postern;
    expect(await (await ask({})).ask({ token: 'access' })).toEqual(refusal('invalid_token', advice));
    expect(await (await ask({ audienceClaim: 'client_id' })).findings()).toEqual([
      expect.stringMatching(advice),
    ]);
    const postern = await ask({ audienceClaim: 'client_id', requiredClaims: { token_type: 'Bearer' } });
    expect(await postern.findings()).toEqual([]);
    expect(await postern.outcome({ token: 'access' })).toBe('opaque');
    expect(await postern.outcome({ token: 'refresh' })).toBe('invalid_token');
  });

  it('asks again after `cache`, however often the answer was used', async () => {
    const answers = { t: active() };
    const { postern } = await introspecting(answers, { cache: '20s' });
    for (const expected of ['opaque', 'opaque', 'invalid_token']) {
      expect(await postern.outcome({ token: 't' })).toBe(expected);
      answers.t = undefined;
      postern.now += 10_000;
    }
  });

  it('ends a cached answer at exp, and at a revocation', async () => {
    const answers = {};
    const { postern } = await introspecting(answers);
    Object.assign(answers, { brief: active({ exp: postern.seconds + 1 }), stolen: active({ jti: 'j' }) });
    for (const token of ['brief', 'stolen']) expect(await postern.outcome({ token })).toBe('opaque');
    postern.now += 1000;
    postern.revocations.add({ kind: 'token', value: 'j', time: postern.now });
    expect(await postern.outcome({ token: 'brief' })).toBe('expired_token');
    expect(await postern.outcome({ token: 'stolen' })).toBe('revoked');
  });

  it.each([
    [{ active: false }, 'invalid_token', /not active/],
    [active({ aud: 'other' }), 'invalid_token', /"other", but audience/],
    [active({ exp: undefined }), 'invalid_token', /no exp/],
    [active({ token_type: 'refresh_token' }), 'invalid_token', /refresh token/],
    [active({ cnf: { jkt: 'x' } }), 'invalid_token', /not a bearer token/],
    [active({ active: 'true' }), 'unavailable', /not JSON with active/],
    ['<html>', 'unavailable', /not JSON/],
    ['null', 'unavailable', /not JSON/],
    [401, 'unavailable', /check clientId and clientSecret/],
  ])('refuses the answer %j', async (answer, code, reason) => {
    const { postern } = await introspecting({ t: answer });
    expect(await postern.ask({ token: 't' })).toEqual(refusal(code, reason));
  });

  it('remembers a refusal briefly, and a failure not at all', async () => {
    const answers = { failing: 500 };
    const { postern } = await introspecting(answers);
    for (const token of ['failing', 'early']) await postern.ask({ token });
    Object.assign(answers, { failing: active(), early: active() });
    expect(await postern.outcome({ token: 'failing' })).toBe('opaque');
    expect(await postern.outcome({ token: 'early' })).toBe('invalid_token');
    postern.now += 5000;
    expect(await postern.outcome({ token: 'early' })).toBe('opaque');
  });

  it('asks nothing for an address that failed too often, but still knows cached tokens', async () => {
    const { postern, requests } = await introspecting({ known: active(), new: active() });
    await postern.ask({ token: 'known' });
    expect(await postern.outcome({ token: 'known', mayLookUp: false })).toBe('opaque');
    expect(await postern.outcome({ token: 'new', mayLookUp: false })).toBe('invalid_token');
    expect(requests).toHaveLength(1);
  });

  it('bounds its calls in time and number', async () => {
    const tokens = Array.from({ length: MAX_INTROSPECTIONS }, (_, index) => `t${index}`);
    const { postern } = await introspecting(Object.fromEntries(tokens.map((token) => [token, null])), {
      timeout: '50ms',
    });
    const waiting = tokens.map((token) => postern.ask({ token }));
    expect(postern.ask({ token: 'one more' })).toEqual(refusal('unavailable', /128 introspection calls/));
    for (const denial of await Promise.all(waiting))
      expect(denial).toEqual(refusal('unavailable', /within 50ms/));
  });

  it('gets the JWTs that no jwt authenticator claims, and never an API key', async () => {
    const [local, foreign] = [new LocalIssuer(), new LocalIssuer('other').token()];
    const { postern, requests } = await introspecting(
      { [foreign]: active() },
      {},
      { users: local.authenticator },
    );
    expect(await postern.outcome({ token: local.token() })).toBe('users');
    expect(await postern.outcome({ token: 'pst_a_b' })).toBe('invalid_token');
    expect(await postern.outcome({ token: foreign })).toBe('opaque');
    expect(requests).toHaveLength(1);
  });

  it('keeps a token that the issuer repeats out of the claims', async () => {
    const { postern } = await introspecting({ 'the-token': active({ jti: 'the-token' }) });
    const identity = await postern.ask({ token: 'the-token' });
    expect(identity.subject).toBe('alice');
    expect(JSON.stringify(identity)).not.toContain('the-token');
  });
});
