import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inNetworks, parseNetwork } from '../../../src/common/addresses.js';
import { compile, mistakesIn } from '../../support/compile.js';
import { runs } from '../../support/property.js';

const GATEWAY = 'spiffe://cluster.local/ns/istio-system/sa/gateway';
const routes = [{ match: '/', public: true }];

async function clientsUnder(trustedProxies) {
  const postern = await compile({ trustedProxies, routes });
  return async (chain, options = {}) => {
    const headers = { ...(chain !== undefined && { 'x-forwarded-for': chain }), ...options.headers };
    return (await postern.decide('https://shop/', { address: '10.8.0.9', ...options, headers })).client;
  };
}

test('with no trusted proxy the connection is the client', async () => {
  const clientOf = await clientsUnder(undefined);
  expect(await clientOf('192.0.2.1')).toEqual({
    ip: '10.8.0.9',
    bucket: '10.8.0.9',
    proxied: false,
    scheme: 'https',
  });
  expect(await clientOf(undefined, { address: '::ffff:10.1.2.3' })).toMatchObject({ ip: '10.1.2.3' });
  expect(await clientOf(undefined, { address: '2001:DB8:0:1:2::3' })).toMatchObject({
    bucket: '2001:db8:0:1::/64',
  });
  expect(await clientOf(undefined, { address: '' })).toMatchObject({ ip: undefined });
});

test.each([
  ['198.51.100.1, 192.0.2.1, 10.8.0.2', '192.0.2.1'],
  ['192.0.2.1:4711', '192.0.2.1'],
  ['[2001:DB8::1]:443', '2001:db8::1'],
  ['192.0.2.1, unknown', undefined],
  ['192.0.2.1,', undefined],
  ['0x7f.1', undefined],
  ['10.8.0.2', undefined],
  [undefined, undefined],
])('behind a trusted network, %j names %s', async (chain, ip) => {
  const client = await (await clientsUnder({ networks: '10.8.0.0/24' }))(chain);
  expect(client).toMatchObject({ ip, proxied: true });
  if (!ip) expect(client.bucket).toBe('10.8.0.9');
});

test('`peers` alone decides who is trusted, and only they can say https', async () => {
  const clientOf = await clientsUnder({ peers: GATEWAY, networks: '10.8.0.0/24', hops: 1 });
  const headers = { 'x-forwarded-proto': 'https' };
  const chain = '192.0.2.1, 203.0.113.1';
  expect(await clientOf(chain, { headers })).toMatchObject({ ip: '10.8.0.9', scheme: 'http' });
  expect(await clientOf(chain, { headers, peer: GATEWAY })).toMatchObject({
    ip: '192.0.2.1',
    scheme: 'https',
  });
  const appended = { 'x-forwarded-proto': 'https,http' };
  expect(await clientOf(chain, { headers: appended, peer: GATEWAY })).toMatchObject({ scheme: 'http' });
});

test('property: nothing that a caller writes before the proxy changes its address', async () => {
  const clientOf = await clientsUnder({ networks: '10.8.0.0/24' });
  const forged = fc.array(fc.oneof(fc.string(), fc.ipV4(), fc.ipV6())).map((entries) => entries.join(','));
  const holds = async (chain) => {
    expect((await clientOf(`${chain}, 192.0.2.1`)).ip).toBe('192.0.2.1');
    expect(await clientOf(chain)).toMatchObject({ proxied: true });
  };
  await fc.assert(fc.asyncProperty(forged, holds), runs(500));
});

test('networks are read strictly', async () => {
  expect(inNetworks('10.1.2.3', [parseNetwork('::ffff:10.0.0.0/104')])).toBe(true);
  expect(inNetworks('10.1.2.3', [parseNetwork('::/0')])).toBe(false);
  for (const text of ['10.0.0/8', '10.0.0.0/33', '010.0.0.0/8', '10.0.0.0/', 'a'])
    expect(parseNetwork(text), text).toBeUndefined();
  expect(await mistakesIn({ trustedProxies: { hops: 1 }, routes })).toEqual([
    expect.stringContaining('needs `peers` or `networks`'),
  ]);
});
