import { describe, expect, it } from 'vitest';
import { compile, headerMap, mistakesIn } from '../../support/compile.js';
import { startUpstream } from '../../support/upstream.js';
import { as, withUsers } from '../policy/callers.js';

const NOTE = `export default (context, next) => {
  context.addResponseHeader('x-seen', context.options.label + ':' + context.identity?.subject);
  context.request.headers.set('x-pass', 'yes');
  return next();
};`;

describe('plugins on routes', () => {
  it('run at their places, once each, and change nothing that policies see', async () => {
    const places = { last: 'afterPolicy', middle: 'beforePolicy', first: 'beforeAuthentication' };
    const plugins = Object.fromEntries(
      Object.entries(places).map(([label, at]) => [
        label,
        { module: 'note.mjs', at, timeout: '20s', options: { label } },
      ]),
    );
    const routes = [
      { match: '/all', plugins: ['last', 'middle', 'first'] },
      { match: '/closed', plugins: ['last', 'middle'], require: { when: '"x-pass" in request.headers' } },
      { match: '/none', plugins: false },
    ];
    const defaults = { authenticate: 'users', plugins: 'first' };
    const postern = await compile(withUsers({ plugins, defaults, routes }), { files: { 'note.mjs': NOTE } });
    const seen = async (path: string) =>
      headerMap((await postern.decide(path, as())).responseHeaders)['x-seen'];
    expect(await seen('/all')).toBe('first:undefined, middle:alice, last:alice');
    expect(await seen('/closed')).toBe('first:undefined, middle:alice');
    expect(await seen('/none')).toBeUndefined();
  });

  it('are not charged for the time that later stages take', async () => {
    const store = await startUpstream((_, response) => setTimeout(() => response.end('{}'), 700));
    const postern = await compile(
      {
        plugins: { pass: { module: 'pass.mjs', at: 'beforeAuthentication', timeout: '500ms' } },
        routes: [{ match: '/', public: true, plugins: 'pass', resource: { url: store.url, timeout: '20s' } }],
      },
      { files: { 'pass.mjs': 'export default (context, next) => next();' } },
    );
    expect(await postern.outcome('/')).toBe('allowed');
  });

  it('can do nothing after their timeout', async () => {
    const late =
      'export default (context, next) => new Promise(() => { globalThis.latePlugin = { context, next }; });';
    const postern = await compile(
      {
        plugins: { late: { module: 'late.mjs', timeout: '5ms' } },
        routes: [{ match: '/', public: true, plugins: 'late' }],
      },
      { files: { 'late.mjs': late } },
    );
    const { code, responseHeaders, reason } = await postern.decide('/');
    const { context, next } = globalThis.latePlugin;
    context.setResponseHeader('not a name', '1');
    expect(await next()).toMatchObject({ allowed: false });
    expect([code, reason]).toEqual(['internal_error', 'plugin "late" took more than 5ms']);
    expect(Object.keys(headerMap(responseHeaders))).toEqual(['content-type']);
  });

  it('report every mistake at once', async () => {
    const files = { 'none.mjs': 'export const a = 1;', 'throws.mjs': 'throw new Error("no licence");' };
    const plugins = {
      none: { module: 'none.mjs' },
      throws: { module: 'throws.mjs' },
      gone: { module: 'gone.mjs', at: 'afterPolcy' },
    };
    const mistakes = (
      await mistakesIn({ plugins, routes: [{ match: '/', public: true, plugins: 'non' }] }, { files })
    ).join();
    for (const part of [
      'default export',
      'no licence',
      'no such file',
      '"afterPolicy"',
      'did you mean "none"',
    ])
      expect(mistakes).toContain(part);
  });
});
