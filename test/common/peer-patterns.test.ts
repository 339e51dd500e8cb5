import { expect, test } from 'vitest';
import { peerMatcher } from '../../src/common/peer-patterns.js';

test.each([
  ['spiffe://a.b/ns/*/sa/web', 'spiffe://a.b/ns/shop/sa/web', true],
  ['spiffe://a.b/ns/shop-*-eu/sa/*', 'spiffe://a.b/ns/shop-x-eu/sa/web', true],
  ['spiffe://a.b/ns/shop-*-eu/sa/*', 'spiffe://a.b/ns/shop-eu/sa/web', false],
  ['spiffe://a.b/ns/*/sa/web', 'spiffe://aXb/ns/shop/sa/web', false],
  ['spiffe://a.b/ns/*', 'spiffe://a.b/ns/shop/sa/web', false],
  ['spiffe://a.b/ns/*', 'spiffe://a.b/ns/', false],
  ['*', '', false],
])('%s against %s', (pattern, peer, matches) => {
  expect(peerMatcher([pattern])(peer)).toBe(matches);
});
