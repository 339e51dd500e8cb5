import { describe, expect, it } from 'vitest';
import { compile, headerMap } from '../../support/compile.js';
import { mistakesOf } from '../policy/callers.js';

describe('security headers', () => {
  it('can be changed, dropped or cleared by a route', async () => {
    const changes = { 'X-Frame-Options': 'SAMEORIGIN', 'content-security-policy': false };
    const postern = await compile({
      defaults: { securityHeaders: { 'cache-control': 'no-store' } },
      routes: [
        { match: '/changed', public: true, securityHeaders: changes },
        { match: '/off', public: true, securityHeaders: false },
      ],
    });
    const headersOf = async (path: string) => headerMap((await postern.decide(path)).responseHeaders);
    expect(await headersOf('/unrouted')).toMatchObject({
      'x-frame-options': 'DENY',
      'cache-control': 'no-store',
    });
    const changed = await headersOf('/changed');
    expect(changed).toMatchObject({ 'x-frame-options': 'SAMEORIGIN', 'cache-control': 'no-store' });
    expect(changed).not.toHaveProperty('content-security-policy');
    expect(await headersOf('/off')).toEqual({});
  });

  it('cannot break an answer', async () => {
    expect(await mistakesOf({ securityHeaders: { 'x-a': 'a\r\nb' } })).toContain('line breaks');
    expect(await mistakesOf({ securityHeaders: { 'content-length': '0' } })).toContain('cannot be set here');
  });
});

describe('https', () => {
  const routes = ['require', 'redirect'].map((https) => ({ match: `/${https}`, public: true, https }));

  it('believes only a trusted proxy', async () => {
    const postern = await compile({ trustedProxies: { networks: '10.8.0.0/24' }, routes });
    const from = (address: string, proto: string) =>
      postern.outcome(`${proto}://shop/require`, { address, headers: { 'x-forwarded-proto': proto } });
    expect(await from('10.8.0.1', 'https')).toBe('allowed');
    expect(await from('10.8.0.1', 'http')).toBe('https_required');
    expect(await from('10.9.0.1', 'https')).toBe('https_required');
  });

  it('redirects to the same host, path and query, and never to a host that is no name', async () => {
    const postern = await compile({ routes });
    const { status, responseHeaders } = await postern.decide(
      'POST http://Shop.example:8080/redirect?a=%20&b=å',
    );
    expect([status, headerMap(responseHeaders).location]).toEqual([
      308,
      'https://shop.example/redirect?a=%20&b=%C3%A5',
    ]);
    const odd = await postern.decide('/redirect', { headers: { host: 'shop.example@other.example' } });
    expect(odd.allowed).toBe(false);
    expect(headerMap(odd.responseHeaders)).not.toHaveProperty('location');
  });
});
