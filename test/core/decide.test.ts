import { assert, describe, expect, test, vi } from 'vitest';
import { decide, decideAs } from '../../src/core/decide.js';
import { silentLog } from '../../src/core/environment.js';
import { requestFromUrl } from '../../src/core/request-from-url.js';
import { compile, headerMap } from '../support/compile.js';

const FORBIDDEN = { code: 'forbidden', reason: 'no' };
const NO_PLUGINS = { beforeAuthentication: [], beforePolicy: [], afterPolicy: [] };

function decideWith(stages, more = {}) {
  const fallback = { guards: { answersPreflights: false }, forward: () => undefined, deny: new Map() };
  const route = { name: 'r', ...fallback, plugins: NO_PLUGINS, ...stages };
  const client = { ip: '192.0.2.1', bucket: '192.0.2.1', proxied: false, scheme: 'http' };
  const snapshot = {
    enforce: true,
    clock: () => 0,
    log: silentLog,
    identifyClient: () => client,
    findRoute: () => route,
    fallback,
  };
  return decide({ ...snapshot, ...more }, requestFromUrl('/'));
}

test('stages run in order, and a decision is no promise when none waits', () => {
  const order = [];
  const stage = (name) => () => void order.push(name);
  const decision = decideWith(
    {
      guards: {
        addHeaders: stage('headers'),
        beforeAuthentication: stage('guards'),
        afterAuthentication: stage('csrf'),
      },
      authentication: { authenticate: stage('authenticate') },
      limits: { charge: stage('limits'), hasFailedTooOften: () => false },
      resource: stage('resource'),
      policy: stage('policy'),
      forward: stage('forward'),
    },
    { blocks: { checkIdentity: stage('blocks') } },
  );
  expect(decision.allowed).toBe(true);
  expect(order).toEqual([
    'headers',
    'guards',
    'authenticate',
    'blocks',
    'csrf',
    'limits',
    'resource',
    'policy',
    'forward',
  ]);
});

test.each([() => Promise.reject(new Error('private')), () => JSON.parse('private')])(
  'a stage that fails is a denial that tells the caller nothing',
  async (policy) => {
    const decision = await decideWith({ policy });
    expect(decision).toMatchObject({ allowed: false, status: 500, code: 'internal_error' });
    expect(decision.body).not.toContain('private');
  },
);

test('a later refusal gives back the slots that the request took', async () => {
  const release = vi.fn();
  const limits = { charge: async (context) => void Object.assign(context, { lease: 'slot' }) };
  expect(await decideWith({ limits }, { release })).toMatchObject({ allowed: true, lease: 'slot' });
  expect(release).not.toHaveBeenCalled();
  await decideWith({ limits, policy: () => FORBIDDEN }, { release });
  expect(release).toHaveBeenCalledExactlyOnceWith('slot');
});

describe('middleware cannot let a request in', () => {
  const around = (middleware, policy) =>
    decideWith({ plugins: { ...NO_PLUGINS, beforePolicy: [middleware] }, policy });

  test('by dropping a denial, or not waiting for it', async () => {
    expect(
      (
        await around(
          async (_, next) => void (await next()),
          () => FORBIDDEN,
        )
      ).code,
    ).toBe('forbidden');
    expect(
      (
        await around(
          (_, next) => void next(),
          async () => FORBIDDEN,
        )
      ).code,
    ).toBe('forbidden');
  });

  test('by swallowing a failure', async () => {
    const failing = () => Promise.reject(new Error('down'));
    expect((await around((_, next) => next().catch(() => undefined), failing)).code).toBe('internal_error');
  });

  test('by skipping the later stages, which it cannot start afterwards', async () => {
    const policy = vi.fn();
    let late = () => assert.fail('the middleware did not run');
    const decision = await around((_, next) => {
      late = next;
    }, policy);
    await late();
    expect(decision.code).toBe('internal_error');
    expect(policy).not.toHaveBeenCalled();
  });
});

test('under `enforce: false` a denial is reported, and the request is still cleaned', async () => {
  const forward = (context) => void context.removedHeaders.push('forged');
  const decision = await decideWith({ policy: () => FORBIDDEN, forward }, { enforce: false });
  expect(decision).toMatchObject({ allowed: true, shadow: FORBIDDEN, removedHeaders: ['forged'] });
});

test('a request that is shed still gets the default CORS and security headers, so that a page can read the 503', async () => {
  const defaults = { cors: { origins: 'https://app.test' }, securityHeaders: true };
  const { configuration } = await compile({ defaults, routes: { match: '/', public: true } });
  const request = requestFromUrl('/', { headers: { origin: 'https://app.test' } });
  const decision = await decideAs(configuration, request, { code: 'unavailable', reason: 'overloaded' });
  expect(headerMap(decision.responseHeaders)).toMatchObject({
    'access-control-allow-origin': 'https://app.test',
    'x-content-type-options': 'nosniff',
  });
});
