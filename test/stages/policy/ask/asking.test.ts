import { OpenFgaClient } from '@openfga/sdk';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { MAX_CALLS_IN_FLIGHT } from '../../../../src/core/shared-calls.js';
import { MAX_QUESTIONS } from '../../../../src/stages/policy/ask/answering.js';
import { compile } from '../../../support/compile.js';
import { STORE_ID, startOpenFga } from '../../../support/openfga.js';
import { runs } from '../../../support/property.js';
import { type Respond, startUpstream } from '../../../support/upstream.js';
import { as, mistakesOf, withUsers } from '../callers.js';

const ask = (action: unknown = 'viewer', more = {}) => ({
  ask: { authorizer: 'pdp', action, resource: { type: 'doc', id: 'params.id' }, ...more },
});

const guarding = (require: unknown, pdp: object, more = {}) =>
  compile(
    withUsers({
      authorizers: { pdp: { timeout: '20s', ...pdp } },
      routes: [{ match: '/{id}', require }],
      ...more,
    }),
  );

async function withOpenFga(require: unknown, settings = {}) {
  const fga = await startOpenFga(
    'user:alice viewer doc:7',
    'user:alice yes doc:7',
    'group:eng#member viewer doc:7',
  );
  fga.failsOn = ' broken ';
  return { fga, postern: await guarding(require, { type: 'openfga', url: fga.checkUrl, ...settings }) };
}

async function withAuthzen(require: unknown, respond: Respond, settings = {}) {
  const { url, requests } = await startUpstream(respond);
  const postern = await guarding(require, {
    type: 'authzen',
    url: `${url}/access/v1/evaluation`,
    ...settings,
  });
  return { requests, postern };
}

const replying =
  (body: unknown, status = 200): Respond =>
  (_, response) =>
    response.writeHead(status).end(typeof body === 'string' ? body : JSON.stringify(body));

describe('a question', () => {
  it("is put to OpenFGA as its SDK puts it, with postern's credential and not the caller's", async () => {
    const model = '01GXSA8YR785C4FYS3C0RTG7B1';
    const headers = { Authorization: 'Bearer own' };
    const { fga, postern } = await withOpenFga(ask('viewer', { context: { ip: 'request.ip' } }), {
      model,
      headers,
    });
    const decision = await postern.decide('/7', as());
    expect([decision.allowed, await postern.outcome('/8', as())]).toEqual([true, 'forbidden']);

    const client = new OpenFgaClient({ apiUrl: fga.url, storeId: STORE_ID, authorizationModelId: model });
    const question = {
      user: 'user:alice',
      relation: 'viewer',
      object: 'doc:7',
      context: { ip: '127.0.0.1' },
    };
    expect((await client.check(question)).allowed).toBe(true);
    const [ours, , theirs] = fga.requests;
    const { contextual_tuples: _none, ...expected } = JSON.parse(String(theirs.body));
    expect([ours.method, ours.path, JSON.parse(String(ours.body))]).toEqual([
      theirs.method,
      theirs.path,
      expected,
    ]);
    expect(ours.headers).toMatchObject({
      authorization: 'Bearer own',
      'content-type': 'application/json',
      'x-request-id': decision.id,
    });
  });

  it("has AuthZEN's shape, with values as JSON and without nulls", async () => {
    const properties = {
      roles: 'identity.roles',
      org: 'identity.claims.org',
      team: 'identity.claims.?team.orValue(null)',
    };
    const subject = { type: 'identity', id: 'identity.claims.org.id', properties };
    const rule = ask(
      { expr: 'request.method' },
      { subject, context: { time: 'request.time', n: 'size(params.id)' } },
    );
    const { postern, requests } = await withAuthzen(
      rule,
      replying({ decision: true, context: { obligations: [] }, other: 1 }),
    );
    const now = Date.parse('2027-01-02T03:04:05Z');
    expect(await postern.outcome('/urn:a', { ...as({ roles: ['A'], org: { id: 12 } }), now })).toBe(
      'allowed',
    );
    expect(JSON.parse(String(requests[0].body))).toEqual({
      subject: { type: 'identity', id: '12', properties: { roles: ['A'], org: { id: 12 } } },
      action: { name: 'GET' },
      resource: { type: 'doc', id: 'urn:a' },
      context: { time: '2027-01-02T03:04:05Z', n: 5 },
    });
  });

  it('holds exactly the id that the caller has, or is not asked', async () => {
    const { fga, postern } = await withOpenFga({ not: ask() });
    const id = fc.string({
      unit: fc.constantFrom(...'ab#*: \n\0"é|@\u00a0', '\ud800', '#member'),
      minLength: 1,
      maxLength: 4,
    });
    await fc.assert(
      fc.asyncProperty(id, async (sub) => {
        fga.asked.length = 0;
        const isPlain = /^[ab"é|@]+$/.test(sub);
        expect((await postern.decide('/7', as({ sub }))).allowed).toBe(isPlain);
        expect(fga.asked).toEqual(isPlain ? [`user:${sub} viewer doc:7`] : []);
      }),
      runs(100),
    );
    for (const path of ['/*', '/7%23owner', '/a:b', `/${'é'.repeat(130)}`])
      expect(await postern.outcome(path, as())).toBe('forbidden');
  });

  it('names no set to an AuthZEN server either', async () => {
    const { postern } = await withAuthzen(ask(), replying({ decision: true }));
    const outcomes = ['*', 'eng#member', 'user:*', 'spiffe://a/b', 'ann_a.com#EXT#@b.com'].map((sub) =>
      postern.outcome('/7', as({ sub })),
    );
    expect(await Promise.all(outcomes)).toEqual([
      'forbidden',
      'forbidden',
      'forbidden',
      'allowed',
      'allowed',
    ]);
  });

  it('may name a set that the author wrote', async () => {
    const { postern } = await withOpenFga(ask('viewer', { subject: { type: 'group', id: "'eng#member'" } }));
    expect(await postern.outcome('/7', as())).toBe('allowed');
  });

  it.each([
    [{ subject: { type: 'user', id: 'identity.claims.v' } }, undefined, 'identity.claims.v is absent'],
    [{ subject: { type: 'user', id: 'identity.claims.v' } }, '', 'is empty'],
    [{ subject: { type: 'user', id: 'identity.claims.v' } }, ['a'], 'neither text'],
    [{ context: { v: 'identity.claims.v' } }, undefined, 'identity.claims.v is absent'],
    [{ context: { v: 'identity.claims.v' } }, [2 ** 60], 'exactly as JSON'],
    [{ context: { v: "identity.claims.v.replace('a', identity.claims.v)" } }, 'a'.repeat(300), 'too large'],
  ])('is not asked if it cannot be made: case %#', async (more, v, reason) => {
    const { fga, postern } = await withOpenFga({ not: ask('viewer', more) });
    expect(await postern.decide('/7', as({ v }))).toMatchObject({
      code: 'forbidden',
      reason: expect.stringContaining(reason),
    });
    expect(fga.asked).toEqual([]);
  });
});

describe('an ask among other rules', () => {
  const [yes, no, broken] = ['yes', 'no', 'broken'].map((action) => ask(action));
  const [held, lacked, unknown] = [{ roles: 'A' }, { roles: 'B' }, { claims: { absent: 1 } }];

  it.each<[unknown, string, string[]]>([
    [{ anyOf: [yes, held] }, 'allowed', []],
    [[yes, lacked], 'forbidden', []],
    [{ allOf: [yes, unknown] }, 'forbidden', []],
    [{ not: { allOf: [broken, lacked] } }, 'allowed', []],
    [{ anyOf: [no, yes, broken] }, 'allowed', ['no', 'yes']],
    [[yes, no, broken], 'forbidden', ['yes', 'no']],
    [[yes, { anyOf: [lacked, yes] }, { not: no }], 'allowed', ['yes', 'no']],
    [{ anyOf: [broken, yes] }, 'allowed', ['broken', 'yes']],
    [{ anyOf: [broken, no] }, 'unavailable', ['broken', 'no']],
    [{ not: broken }, 'unavailable', ['broken']],
    [{ not: { allOf: [broken, no] } }, 'unavailable', ['broken']],
    [{ not: { anyOf: [broken, no] } }, 'unavailable', ['broken', 'no']],
    [[{ ...broken, mode: 'shadow' }, yes], 'allowed shadow unavailable', ['yes', 'broken']],
    [
      [{ ...broken, mode: 'shadow' }, { not: { allOf: [broken, lacked] } }],
      'allowed shadow unavailable',
      ['broken'],
    ],
    [[{ ...no, mode: 'shadow' }, lacked], 'forbidden', []],
  ])('case %# is $1', async (require, expected, actions) => {
    const { fga, postern } = await withOpenFga(require);
    const { code = 'allowed', shadow } = await postern.decide('/7', as({ roles: ['A'] }));
    expect(shadow ? `${code} shadow ${shadow.code}` : code).toBe(expected);
    expect(fga.asked.map((question) => question.split(' ')[1])).toEqual(actions);
  });

  it('lets in as logic says, and after a failed call only if either answer would have', async () => {
    const { tree } = fc.letrec<Record<string, object>>((tie) => ({
      tree: fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom<object>(ask('a'), ask('b'), ask('c'), held, lacked),
        fc.record({ not: tie('tree') }),
        ...['anyOf', 'allOf'].map((key) => fc.record({ [key]: fc.tuple(tie('tree'), tie('tree')) })),
      ),
    }));
    const logic = (rule, truth): boolean => {
      if (rule.ask) return truth[rule.ask.action];
      if (rule.roles) return rule.roles === 'A';
      if (rule.not) return !logic(rule.not, truth);
      return rule.anyOf?.some((each) => logic(each, truth)) ?? rule.allOf.every((each) => logic(each, truth));
    };
    const trees = fc.sample(tree, { seed: runs(1).seed, numRuns: 40 });
    const routes = trees.map((require, index) => ({ match: `/${index}/{id}`, require }));
    const postern = await guarding({}, { type: 'authzen', url: 'http://127.0.0.1:1/evaluation' }, { routes });
    const caller = as({ roles: ['A'] });
    const truths = fc.record({ a: fc.boolean(), b: fc.boolean(), c: fc.boolean() });
    await fc.assert(
      fc.asyncProperty(fc.nat(39), truths, fc.constantFrom('a', 'none'), async (index, truth, failing) => {
        const asked: string[] = [];
        const answerer = ({ action }) =>
          asked.push(action) && action === failing ? { failed: 'down' } : truth[action];
        const { allowed } = await postern.decide(`/${index}/7`, { ...caller, answerer });
        expect(new Set(asked).size).toBe(asked.length);
        if (!asked.includes(failing)) expect(allowed).toBe(logic(trees[index], truth));
        else if (allowed)
          expect([true, false].map((a) => logic(trees[index], { ...truth, a }))).toEqual([true, true]);
      }),
      runs(500),
    );
  });

  it('is explained without a further call, and leaves the reason to the rule that refused', async () => {
    const { fga, postern } = await withOpenFga([yes, { scopes: 'write' }]);
    const texts = async (claims = {}) =>
      (await postern.explain('/7', as(claims)))
        .filter(({ stage }) => stage === 'policy')
        .map(({ outcome, text }) => `${outcome}: ${text}`);
    expect(await texts()).toEqual([
      'note: ask pdp (yes on doc) was not asked',
      'fail: scopes [write] does not pass',
    ]);
    expect(await texts({ scope: 'write' })).toEqual([
      'pass: ask pdp (yes on doc) passes',
      'pass: scopes [write] passes',
    ]);
    expect(fga.asked).toHaveLength(1);
    const { reason, responseHeaders } = await postern.decide('/7', as());
    expect(reason).toBe('require: scopes [write] does not pass');
    expect(responseHeaders.find(({ name }) => name === 'www-authenticate')?.value).toContain('scope="write"');
  });

  it('stops asking at its maximum, and once the proxy has gone', async () => {
    const { fga, postern } = await withOpenFga({ anyOf: Array.from({ length: 40 }, (_, n) => ask(`r${n}`)) });
    expect([await postern.outcome('/7', as()), fga.asked.length]).toEqual(['unavailable', MAX_QUESTIONS]);
    const cancellation = { cancelled: true, once: () => undefined };
    expect([await postern.outcome('/7', { ...as(), cancellation }), fga.asked.length]).toEqual([
      'unavailable',
      MAX_QUESTIONS,
    ]);
  });
});

describe('calls', () => {
  it.each<[Respond, string]>([
    [replying({ decision: 'false' }), 'no `decision`'],
    [replying({ allowed: false }), 'no `decision`'],
    [replying('<html>'), 'not a JSON object'],
    [replying({ decision: false, context: { error: { status: 500 } } }), 'reports an error'],
    [replying({ decision: true, context: { obligations: [{ id: 'mfa' }] } }), 'obligations'],
    [replying({ decision: false }, 401), "401; check postern's credential"],
    [
      replying({ code: 'validation_error', message: 'user:alice' }, 400),
      'it responded with 400 validation_error',
    ],
    [replying({ decision: false }, 307), 'it responded with 307'],
    [replying({ decision: false, pad: 'x'.repeat(70_000) }), 'larger than'],
    [(_, response) => response.destroy(), 'socket hang up'],
  ])('that fail refuse under not, and are not cached: case %#', async (respond, reason) => {
    const { postern, requests } = await withAuthzen({ not: ask() }, respond, { cache: '1m' });
    await postern.decide('/7', as());
    const decision = await postern.decide('/7', as());
    expect(decision).toMatchObject({ status: 503, reason: expect.stringContaining(reason) });
    expect(decision.reason).not.toContain('alice');
    expect(requests).toHaveLength(2);
    expect(postern.metrics.render()).toContain(
      'postern_authorizer_calls_total{authorizer="pdp",result="failed"} 2',
    );
  });

  it('end at their timeout, and are bounded in number', async () => {
    const { postern } = await withAuthzen(ask(), () => undefined, { timeout: '50ms' });
    const caller = as();
    await postern.decide('/warm', caller);
    const decisions = await Promise.all(
      Array.from({ length: MAX_CALLS_IN_FLIGHT + 1 }, (_, n) => postern.decide(`/${n}`, caller)),
    );
    expect(decisions[0]).toMatchObject({
      status: 503,
      reason: expect.stringContaining('no reply within 50ms'),
    });
    expect(decisions.at(-1)).toMatchObject({
      status: 503,
      reason: expect.stringContaining('already under way'),
    });
  });

  it('are shared while under way, and cached by the whole question through a reload', async () => {
    const { fga, postern } = await withOpenFga(
      ask('viewer', { context: { v: 'identity.claims.?v.orValue(0)' } }),
      { cache: '5s' },
    );
    await Promise.all(Array.from({ length: 20 }, () => postern.decide('/7', as())));
    expect(fga.asked).toHaveLength(1);
    fga.tuples.length = 0;
    await postern.reload();
    postern.clock.advance(4999);
    const outcomes = [as(), as({ v: 1 }), as({ sub: 'bob' })].map((caller) => postern.outcome('/7', caller));
    expect(await Promise.all(outcomes)).toEqual(['allowed', 'forbidden', 'forbidden']);
    postern.clock.advance(1);
    expect([await postern.outcome('/7', as()), fga.asked.length]).toEqual(['forbidden', 4]);
  });

  it('have a span each', async () => {
    const { postern } = await withOpenFga([ask('yes'), ask('broken')]);
    const spans: unknown[] = [];
    const child = (name, attributes, work) =>
      work().then(
        (value) => (spans.push([name, attributes['postern.authorizer'], 'ok']) ? value : value),
        (error) =>
          Promise.reject(spans.push([name, attributes['postern.authorizer'], error.message]) && error),
      );
    await postern.decide('/7', { ...as(), span: { child } });
    expect(spans.slice(-2)).toEqual([
      ['ask authorizer', 'pdp', 'ok'],
      ['ask authorizer', 'pdp', 'it responded with 500 internal_error'],
    ]);
  });
});

describe('the settings', () => {
  const authorizers = { pdp: { type: 'openfga', url: 'http://127.0.0.1:1/stores/S/check' } };

  it.each([
    [ask('viewer', { authorizer: 'pdq' }), 'did you mean "pdp"'],
    [ask('viewer', { resource: { type: 'doc' } }), 'resource.id'],
    [ask('viewer', { resource: { type: 'doc', id: 'main' } }), 'not a CEL variable'],
    [ask('viewer', { resource: { type: 'doc', id: 'params.docId' } }), 'no such parameter'],
    [ask('viewer', { resource: { type: 'doc:', id: 'params.id' } }), 'must be one name'],
    [ask('viewer', { resource: { type: 'doc', id: 'params.id', properties: { a: '1' } } }), 'use `context`'],
    [ask('can view'), 'must be one name'],
  ])('case %# is a mistake', async (require, message) => {
    expect(await mistakesOf({ require }, { authorizers })).toContain(message);
  });

  it('let no tier ask', async () => {
    const limits = { plan: { requests: 1, per: '1m', tiers: [{ if: { not: ask() }, requests: 9 }] } };
    expect(await mistakesOf({ limits: 'plan' }, { authorizers, limits })).toContain('cannot `ask`');
  });

  it('are warned of where they cannot work', async () => {
    const rule = ask('viewer', { subject: { type: 'role', id: 'identity.roles' } });
    const more = {
      authorizers: { pdp: { type: 'authzen', url: 'http://127.0.0.1:1' }, idle: authorizers.pdp },
    };
    expect((await guarding(rule, {}, more)).warnings).toEqual([
      expect.stringContaining('usually ends in /access/v1/evaluation'),
      expect.stringContaining('this authorizer is not used'),
      expect.stringContaining('gives a list, where one text'),
    ]);
  });
});
