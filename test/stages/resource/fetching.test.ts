import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { MAX_CALLS_IN_FLIGHT } from '../../../src/core/shared-calls.js';
import { MAX_RESOURCE_BYTES } from '../../../src/stages/resource/fetcher.js';
import { fillTemplate } from '../../../src/stages/resource/url-template.js';
import { compile } from '../../support/compile.js';
import { runs } from '../../support/property.js';
import { type Respond, startUpstream } from '../../support/upstream.js';
import { as, mistakesOf, withUsers } from '../policy/callers.js';

const ownedByAlice: Respond = (_, response) => response.end('{"ownerId":"alice"}');

async function documents(respond = ownedByAlice, options = {}, route = {}) {
  const store = await startUpstream(respond);
  const resource = { url: `${store.url}/docs/{id}`, timeout: '20s', ...options };
  const require = { when: 'resource.ownerId == identity.subject' };
  const limits = { once: { requests: 1, per: '1d' } };
  const postern = await compile(
    withUsers({ limits, routes: [{ match: '/{id}', resource, require, ...route }] }),
  );
  return { postern, calls: store.requests };
}

describe('resources', () => {
  it('let the owner in, and are fetched only after authentication and limits', async () => {
    const { postern, calls } = await documents(
      ownedByAlice,
      { headers: { 'x-key': 'k' } },
      { limits: 'once' },
    );
    expect(await postern.outcome('/1')).toBe('missing_credentials');
    expect(await postern.outcome('/1', as())).toBe('allowed');
    expect(await postern.outcome('/1', as())).toBe('rate_limited');
    expect(await postern.outcome('/1', as({ sub: 'bob' }))).toBe('forbidden');
    expect(calls.map(({ headers }) => [headers['x-key'], headers.authorization])).toEqual([
      ['k', undefined],
      ['k', undefined],
    ]);
  });

  it('share calls under way, and are cached through a reload until they expire', async () => {
    const { postern, calls } = await documents(ownedByAlice, { cache: '10s' });
    await Promise.all(Array.from({ length: 20 }, () => postern.decide('/1', as())));
    await postern.reload();
    postern.clock.advance(9999);
    expect([await postern.outcome('/1', as()), calls.length]).toEqual(['allowed', 1]);
    postern.clock.advance(1);
    expect([await postern.outcome('/1', as()), calls.length]).toEqual(['allowed', 2]);
  });

  it.each<[string, Respond, string]>([
    ['404', (_, response) => response.writeHead(404).end(), 'forbidden'],
    ['500', (_, response) => response.writeHead(500).end('{"ownerId":"alice"}'), 'unavailable'],
    ['a redirect', (_, response) => response.writeHead(302, { location: '/docs/2' }).end(), 'unavailable'],
    ['a page', (_, response) => response.end('<html>'), 'unavailable'],
    ['null', (_, response) => response.end('null'), 'unavailable'],
    [
      'too much',
      (_, response) => response.end(`{"ownerId":"alice"}${' '.repeat(MAX_RESOURCE_BYTES)}`),
      'unavailable',
    ],
  ])('refuse on %s, and do not cache it', async (_, respond, code) => {
    const { postern, calls } = await documents(respond, { cache: '1m' });
    expect([await postern.outcome('/1', as()), await postern.outcome('/1', as()), calls.length]).toEqual([
      code,
      code,
      2,
    ]);
  });

  it('bound the wait, and the calls under way', async () => {
    const { postern } = await documents(() => undefined, { timeout: '300ms' });
    await postern.decide('/first', as());
    const ids = Array.from({ length: MAX_CALLS_IN_FLIGHT + 1 }, (_, id) => id);
    const decisions = await Promise.all(ids.map((id) => postern.decide(`/${id}`, as())));
    expect(decisions.every(({ code }) => code === 'unavailable')).toBe(true);
    expect(decisions[0].reason).toContain('no reply within 300ms');
    expect(decisions.at(-1).reason).toContain('already under way');
  });

  it('keep a parameter inside its segment, and ask nothing for an ambiguous one', async () => {
    const { postern, calls } = await documents();
    for (const id of ['a%3Fb%23c', '%252e%252e', '1;x']) await postern.decide(`/${id}`, as());
    expect(calls.map(({ path }) => path)).toContain('/docs/a%3Fb%23c');
    expect(calls.every(({ path }) => /^\/docs\/(a%3Fb%23c|%252e%252e)$/.test(path))).toBe(true);
  });

  it.each([
    ['http://h/d/{a}?b={a}', 'x/y&z', 'http://h/d/x%2Fy%26z?b=x%2Fy%26z'],
    ['http://h/d/{**a}', 'x/y z', 'http://h/d/x/y%20z'],
    ['http://h/d/{a}', '..', undefined],
    ['http://h/d/{a}', '../x', undefined],
    ['http://h/d/{a}', '', undefined],
    ['http://h/d/{**a}', 'x//y', undefined],
  ])('fill %s with %j', (template, a, expected) => {
    expect(fillTemplate(template, { a })).toBe(expected);
  });

  it('property: a parameter reaches the store as the one segment that it was', () => {
    const unit = fc.oneof(
      fc.constantFrom(...'./\\?#%;@ ', '%2e', '%2F'),
      fc.string({ unit: 'binary', maxLength: 2 }),
    );
    const staysWhole = fc.property(fc.string({ unit, maxLength: 6 }), (id) => {
      const url = fillTemplate('http://store/docs/{id}/owner', { id });
      fc.pre(url !== undefined);
      const { host, pathname } = new URL(url);
      expect([host, ...pathname.split('/').map(decodeURIComponent)]).toEqual([
        'store',
        '',
        'docs',
        id,
        'owner',
      ]);
    });
    fc.assert(staysWhole, runs(500));
  });

  it.each([
    [{ url: 'http://{id}.example/x' }, 'only in the path or query'],
    [{ url: 'http://localhost{id}' }, 'only in the path or query'],
    [{ url: 'http://localhost/{idd}' }, 'did you mean "id"'],
    [{ url: 'file:///{id}' }, 'must be an http'],
    [{ cache: '1s' }, 'resource.url: is required'],
  ])('take %j as a mistake', async (resource, message) => {
    expect(await mistakesOf({ resource })).toContain(message);
  });
});
