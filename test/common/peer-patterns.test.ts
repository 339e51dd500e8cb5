import { expect, test } from 'vitest';
import { peerMatcher, peerPatternFault } from '../../src/common/peer-patterns.js';

test.each([
  ['spiffe://a.b/ns/*/sa/web', 'spiffe://a.b/ns/shop/sa/web', true],
  ['spiffe://a.b/ns/shop-*-eu/sa/*', 'spiffe://a.b/ns/shop-x-eu/sa/web', true],
  ['spiffe://a.b/ns/shop-*-eu/sa/*', 'spiffe://a.b/ns/shop-eu/sa/web', false],
  ['spiffe://a.b/ns/*/sa/web', 'spiffe://aXb/ns/shop/sa/web', false],
  ['spiffe://a.b/ns/*', 'spiffe://a.b/ns/shop/sa/web', false],
  ['spiffe://a.b/ns/*', 'spiffe://a.b/ns/', false],
  ['*', '', false],
  ['a.b/ns/shop/sa/web', 'spiffe://a.b/ns/shop/sa/web', true],
  ['*/ns/shop/sa/*', 'spiffe://a.b/ns/shop/sa/web', true],
  ['a.b/ns/shop/sa/web', 'https://a.b/ns/shop/sa/web', false],
  ['a.b', 'spiffe://a.b', false],
  ['a.b/ns/shop/**', 'spiffe://a.b/ns/shop/sa/web', true],
  ['a.b/ns/shop/**', 'spiffe://a.b/ns/shop', false],
  ['a.b/ns/shop/**', 'spiffe://a.b/ns/shop-2/sa/web', false],
  ['a.b/**', 'spiffe://evil/a.b/x', false],
  ['**/sa/web', 'spiffe://a.b/ns/sa/sa/web', true],
  ['spiffe://**/ns/**/web', 'spiffe://a.b/ns/shop/sa/web-2', false],
  ['spiffe://a.b/ns/sh**', 'spiffe://a.b/ns/shop/sa/web', false],
  ['**', 'web.example.com', true],
])('%s against %s', (pattern, peer, matches) => {
  expect(peerMatcher([pattern])(peer)).toBe(matches);
});

test.each([
  ['cluster.local/ns/shop/*', 'write "cluster.local/ns/shop/**"'],
  ['spiffe://cluster.local/*', 'write "spiffe://cluster.local/**"'],
  ['spiffe://a.b/ns/*', 'write "spiffe://a.b/ns/**"'],
  ['*/sa/web', 'write "**/sa/web"'],
  ['spiffe://cluster.local/ns/shop', 'too short'],
  ['spiffe://*', 'too short'],
  ['shop/web', 'too short'],
  ['a.b/region/eu/app/web', 'write "spiffe://a.b/region/eu/app/web"'],
  ['spiffe://a.b/ns/shop/sa/', 'is written as'],
  ['spiffe:/a.b/ns/shop/sa/web', 'is written as'],
  ['system:serviceaccount:shop:web', 'is written as'],
  ['spiffe://a.b/ns/shop/sa/.*', 'only * and **'],
  ['a.b/ns/shop/sa/{web,api}', 'only * and **'],
  ['/O=Shop/CN=web', 'CN=web,O=Shop'],
  ['CN=web, O=Shop', 'CN=web,O=Shop'],
])('%s is at fault', (pattern, fix) => {
  expect(peerPatternFault(pattern)).toContain(fix);
});

test.each([
  'spiffe://cluster.local/ns/*/sa/*',
  'spiffe://cluster.local/*/*/*/*',
  'spiffe://cluster.local/billing',
  'spiffe://example.org/*',
  'spiffe://example.org/ns/shop/web',
  'spiffe://1.consul/ns/default/dc/*/svc/web',
  '*/ns/shop/sa/web',
  '**',
  '*.example.com',
  'https://example.com/a?b',
  'CN=a/b,O=Shop\\, Inc.',
])('%s is right', (pattern) => {
  expect(peerPatternFault(pattern)).toBeUndefined();
});
