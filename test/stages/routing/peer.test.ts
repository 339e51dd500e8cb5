import { expect, test } from 'vitest';
import { API, startApi } from '../../server/api/harness.js';
import { compile, type InProcess, mistakesIn } from '../../support/compile.js';

const BILLING = 'spiffe://cluster.local/ns/shop/sa/billing';
const WEB = 'spiffe://cluster.local/ns/shop/sa/web';
const ledger = {
  authenticators: { billing: { type: 'mtls', peers: BILLING } },
  routes: [
    { match: '/ledger', authenticate: 'billing' },
    { match: '/rule', authenticate: 'anonymous', require: { peers: BILLING } },
    { match: '/open', public: true },
  ],
};
const xfcc = (value: string) => ({ headers: { 'x-forwarded-client-cert': value } });

test('only a header of one element with one URI names the peer', async () => {
  const postern = await compile({ ...ledger, peerFrom: 'xfcc' });
  const peers: [string, string | undefined][] = [
    [`By=${WEB};URI=${BILLING}`, BILLING],
    [`Hash=ab;Subject="CN=a\\",URI=${WEB};";uri=${BILLING};DNS=a;DNS=b`, BILLING],
    [`URI="${BILLING}"`, BILLING],
    [`URI=${BILLING},By=x;URI=${WEB}`, undefined],
    [`URI=${BILLING},By=x;Hash=ab`, undefined],
    [`URI=${BILLING};Subject=",By=x;Subject="";URI=${WEB}`, undefined],
    [`URI=${BILLING};URI=${WEB}`, undefined],
    [`[{"uri":["${BILLING}"]}]`, undefined],
    [`By=${BILLING};URI=-`, undefined],
    ['URI=', undefined],
    ['', undefined],
  ];
  for (const [header, peer] of peers) {
    const { request, allowed } = await postern.decide('/ledger', xfcc(header));
    expect([header, request.peer, allowed]).toEqual([header, peer, peer === BILLING]);
  }
});

test("the connection's peer wins, and by default the header is not read", async () => {
  const claim = xfcc(`URI=${BILLING}`);
  const reading = await compile({ ...ledger, peerFrom: 'xfcc' });
  expect(await reading.outcome('/ledger', { ...claim, peer: WEB })).toBe('missing_credentials');
  expect(await (await compile(ledger)).outcome('/ledger', claim)).toBe('missing_credentials');
  expect(await mistakesIn({ ...ledger, peerFrom: 'header' })).toEqual([expect.stringContaining('peerFrom')]);
});

test('a gateway that the header names can be a trusted proxy', async () => {
  const postern = await compile({ ...ledger, peerFrom: 'xfcc', trustedProxies: { peers: WEB } });
  const headers = { 'x-forwarded-client-cert': `URI=${WEB}`, 'x-forwarded-for': '203.0.113.9' };
  expect((await postern.decide('/open', { headers })).client.ip).toBe('203.0.113.9');
});

async function warnedRoutes(postern: InProcess, ...requests: [path: string, peer?: string][]) {
  for (const [path, peer] of requests) {
    const decision = await postern.decide(path, { peer });
    for (const observe of postern.configuration.observers) observe(decision, undefined);
  }
  return postern.logs.filter(({ msg }) => /reads the peer/.test(String(msg))).map(({ route }) => route);
}

test('warns once when a route reads the peer and no Check has brought one', async () => {
  expect(await warnedRoutes(await compile(ledger), ['/open'], ['/ledger'], ['/ledger'])).toEqual(['/ledger']);
  expect(await warnedRoutes(await compile(ledger), ['/rule'])).toEqual(['/rule']);
  expect(await warnedRoutes(await compile(ledger), ['/open', WEB], ['/ledger'])).toEqual([]);
  const proxied = await compile({ ...ledger, trustedProxies: { peers: WEB } });
  expect(await warnedRoutes(proxied, ['/open'])).toEqual(['/open']);
});

test('the HTTP API, which no proxy need guard, does not believe the header', async () => {
  const api = await startApi({ peerFrom: 'xfcc', api: { ...API, require: { peers: BILLING } } });
  expect((await api.call('/v1/events', xfcc(`URI=${BILLING}`))).status).toBe(403);
});
