import { afterEach, describe, expect, it, vi } from 'vitest';
import { definePlugin, type Plugin, testPlugin } from '../../../src/stages/plugins/public.js';

const run = (plugin: Plugin, test = {}) => testPlugin(definePlugin(plugin), { timeoutMs: 20_000, ...test });

afterEach(() => vi.useRealTimers());

describe('a plugin', () => {
  it('sets headers in place of every spelling that the client sent', async () => {
    const headers = { 'x-a': '1', x_a: '2', 'x-b': '3' };
    const result = await run(
      async (context, next) => {
        context.removeUpstreamHeader('x-a');
        context.setUpstreamHeader('X-A', 'mine');
        context.removeUpstreamHeader('x-b');
        context.setResponseHeader('x-status', String((await next()).status));
      },
      { request: { headers } },
    );
    expect(result).toMatchObject({
      upstreamHeaders: { 'x-a': 'mine' },
      removedHeaders: ['x_a', 'x-b'],
      responseHeaders: { 'x-status': '200' },
    });
  });

  it('refuses even if it goes on after deny()', async () => {
    const result = await run((context, next) => {
      context.deny('forbidden', { detail: 'No.' });
      return next();
    });
    expect(result).toMatchObject({
      code: 'forbidden',
      calledNext: false,
      body: expect.stringContaining('No.'),
    });
  });

  it.each<[Plugin, number]>([
    [async (_, next) => void (await next()), 403],
    [(_, next) => void next(), 403],
    [(context, next) => next().then(() => context.respond({ status: 200 })), 403],
    [(context, next) => next().then(() => context.respond({ status: 404 })), 404],
  ])('cannot undo a later denial (%#)', async (plugin, status) => {
    expect(await run(plugin, { laterDenial: 'forbidden' })).toMatchObject({
      allowed: false,
      code: 'forbidden',
      status,
    });
  });

  it.each<[string, Plugin]>([
    ['does nothing', () => undefined],
    ['makes up an outcome', (_, next) => next().then((outcome) => ({ ...outcome }))],
    ['throws after next()', (_, next) => next().then(() => Promise.reject(Object.create(null)))],
    ['sets an identity header', (context) => context.setUpstreamHeader('X_Postern_Subject', 'root')],
    ['sets a pseudo-header', (context) => context.setUpstreamHeader(':path', '/admin')],
    ['sets the host', (context) => context.setUpstreamHeader('host', 'admin')],
    ['breaks a line', (context) => context.setResponseHeader('x-a', 'a\r\nb: c')],
    ['sends half a character', (context) => context.setResponseHeader('x-a', '\ud800')],
    [
      'edits the request after next()',
      (context, next) => next().then(() => context.setUpstreamHeader('x-a', 'b')),
    ],
    ['gives a 204 a body', (context) => context.respond({ status: 204, body: 'x' })],
    ['makes up a code', (context) => context.deny('constructor')],
    ['changes the identity', (context) => void context.identity.roles.push('Admin')],
    ['changes a claim', (context) => void Object.assign(context.identity.claims.org, { id: 2 })],
  ])('is a 500 if it %s', async (name, misdeed) => {
    const identity = { subject: 'a', roles: [], claims: { org: { id: 1 } } };
    const goesOn: Plugin = async (context, next) => (await misdeed(context, next)) ?? next();
    expect(await run(name === 'does nothing' ? misdeed : goesOn, { identity })).toMatchObject({
      code: 'internal_error',
    });
    expect(identity).toEqual({ subject: 'a', roles: [], claims: { org: { id: 1 } } });
  });

  it('has its error logged without credentials, and not shown', async () => {
    const { reason, body } = await run(
      (context) => {
        throw new Error(`cannot read ${context.request.headers.get('authorization')}`);
      },
      { request: { headers: { authorization: 'Bearer 0123456789abcdef' } } },
    );
    expect(reason).toBe('plugin "test" threw: cannot read Bearer (hidden)');
    expect(body).not.toContain('cannot read');
  });

  it('has one allowance for before and after next()', async () => {
    vi.useFakeTimers();
    const wait = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
    const taking = (after: number) =>
      run(
        async (_, next) => {
          await wait(30);
          await next();
          await wait(after);
        },
        { timeoutMs: 50 },
      );
    const results = Promise.all([taking(19), taking(21)]);
    await vi.advanceTimersByTimeAsync(100);
    expect((await results).map(({ status }) => status)).toEqual([200, 500]);
  });

  it('times out if it keeps the thread', async () => {
    vi.useFakeTimers({ toFake: ['performance'] });
    const result = await run((_, next) => {
      vi.advanceTimersByTime(20_001);
      return next();
    });
    expect(result).toMatchObject({ calledNext: false, reason: 'plugin "test" took more than 20s' });
  });
});
