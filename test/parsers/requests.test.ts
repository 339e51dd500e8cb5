// What callers send.
import { isIP } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addressBucket, inNetworks, normalizeAddress, parseNetwork } from '../../src/common/addresses.js';
import { cookieValues } from '../../src/common/cookies.js';
import { peerMatcher } from '../../src/common/peer-patterns.js';
import { parseJwt } from '../../src/stages/authn/jwt/parse.js';
import { originMatcher } from '../../src/stages/guards/origins.js';
import { compile } from '../support/compile.js';
import { runs } from '../support/property.js';
import { nowInSeconds, SigningKey } from '../support/tokens.js';
import { anyText, damage, madeOf } from './generators.js';

const nearAddresses = fc.oneof(
  fc.ipV6(),
  fc.tuple(fc.oneof(fc.ipV4(), fc.ipV6()), damage).map(([address, change]) => change(address)),
  madeOf('::', ':', '0', 'ffff:', '1:2:3:', '1.2.3.4', '01', '%eth0', '%', '[', ']', ':80'),
);

test('property: an address has one spelling, and is in its own network and bucket', () => {
  const holds = (text) => {
    const address = normalizeAddress(text);
    expect(address !== undefined).toBe(isIP(text) !== 0);
    if (address === undefined) return;
    expect(normalizeAddress(address)).toBe(address);
    for (const network of [text, addressBucket(address)])
      expect(inNetworks(address, [parseNetwork(network)])).toBe(true);
  };
  fc.assert(fc.property(nearAddresses, holds), runs(2000));
});

test('property: any forwarding headers give an address or none, and never one that they do not hold', async () => {
  const postern = await compile({
    trustedProxies: { networks: '127.0.0.1' },
    routes: { match: '/', authenticate: 'anonymous', require: { networks: '192.0.2.0/24' } },
  });
  const holds = async (entries, proto) => {
    const headers = { 'x-forwarded-for': ['192.0.2.1', ...entries].join(','), 'x-forwarded-proto': proto };
    const { code, client } = await postern.decide('/', { headers });
    expect(code).toBe('forbidden');
    expect(client.ip === undefined || isIP(client.ip) !== 0).toBe(true);
    if (client.scheme === 'https') expect(proto).toMatch(/(^|,) *https *$/i);
  };
  const entries = fc.array(
    nearAddresses.filter((entry) => !/^(127|192)\./.test(entry)),
    { minLength: 1, maxLength: 3 },
  );
  await fc.assert(fc.asyncProperty(entries, madeOf('https', 'HTTP', 's', ',', ' '), holds), runs(300));
});

test('property: cookies are read as a browser wrote them', () => {
  const cookies = fc.array(fc.tuple(fc.constantFrom('s', 'ss', 'S'), madeOf('s', '=', 'x', '%3B', '.')));
  const holds = (pairs, separator) => {
    const header = pairs.map((pair) => pair.join('=')).join(separator);
    expect(cookieValues(header, 's')).toEqual(
      pairs.filter(([name]) => name === 's').map(([, value]) => value),
    );
  };
  fc.assert(fc.property(cookies, fc.constantFrom('; ', ';', ',', ', '), holds), runs(500));
});

test('property: an origin matches only if a URL parser finds a listed host in it', () => {
  const matches = originMatcher(['https://*.shop.test', 'https://app.test']);
  const origins = fc.oneof(
    fc
      .tuple(fc.constantFrom('https://a.shop.test', 'https://app.test'), damage)
      .map(([origin, change]) => change(origin)),
    madeOf('a', '.', 'shop.test', 'evil.test', ...'/@#?:\\, ').map((middle) => `https://${middle}.shop.test`),
  );
  const holds = (origin) => {
    if (!matches(origin)) return;
    expect(new URL(origin).href).toBe(`${origin.toLowerCase()}/`);
    expect(new URL(origin).origin).toMatch(/^https:\/\/(app\.test|.+\.shop\.test)$/);
  };
  fc.assert(fc.property(origins, holds), runs(1000));
});

test('property: a peer pattern matches as the regular expression that it stands for', () => {
  const holds = (pattern, peer) => {
    const segments = pattern.split('/').map((segment) => {
      if (segment === '**') return '.*';
      const pieces = segment.replaceAll('.', '\\.').replace(/\*+/g, '[^/]*');
      return segment.includes('*') ? `(?=[^/])${pieces}` : pieces;
    });
    expect(peerMatcher([pattern])(peer)).toBe(
      peer !== '' && new RegExp(`^${segments.join('/')}$`).test(peer),
    );
  };
  const cases = fc.tuple(
    madeOf(...'ab/.*'),
    madeOf(...'ab/.').map((text) => text.slice(0, 2)),
  );
  fc.assert(
    fc.property(cases, ([pattern, filler]) => holds(pattern, pattern.replaceAll('*', filler))),
    runs(1000),
  );
});

test('property: a JWT is read as it was written, and a damaged one never throws', () => {
  const key = new SigningKey('HS256');
  const holds = (claims, change) => {
    const token = key.sign(claims);
    expect(JSON.stringify(parseJwt(token).claims)).toBe(JSON.stringify(claims));
    const damaged = parseJwt(change(token));
    expect(typeof (damaged.algorithm ?? damaged)).toBe('string');
  };
  fc.assert(fc.property(fc.dictionary(anyText, fc.jsonValue({ maxDepth: 2 })), damage, holds), runs(300));
});

test('property: a token whose header or claims have any shape is a 401 or passes, and a forged one never passes', async () => {
  const [key, forger] = [new SigningKey('HS256'), new SigningKey('HS256')];
  const users = { type: 'jwt', issuer: 'i', audience: 'a', keys: { secret: key.secret } };
  const postern = await compile({ authenticators: { users }, routes: { match: '/', authenticate: 'users' } });
  const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.constant({ toString: 1 }));
  const fields = (...names) => fc.dictionary(fc.constantFrom(...names), value, { maxKeys: 2 });
  const holds = async (header, changes) => {
    const claims = { iss: 'i', aud: 'a', sub: 's', exp: nowInSeconds() + 86_400, ...changes };
    expect([200, 401]).toContain((await postern.decide('/', { token: key.sign(claims, header) })).status);
    expect(await postern.outcome('/', { token: forger.sign(claims, header) })).toBe('invalid_token');
  };
  const header = fields('alg', 'kid', 'typ', 'crit', 'jwk', 'b64');
  const changes = fields('iss', 'aud', 'sub', 'exp', 'nbf', 'jti', 'cnf', 'scope', 'roles', 'realm_access');
  await fc.assert(fc.asyncProperty(header, changes, holds), runs(200));
});

test('property: a body passes its schema only if it is JSON that fits, with no key repeated', async () => {
  const postern = await compile(
    { routes: { match: '/', public: true, input: { schema: 'body.json' } } },
    { files: { 'body.json': { type: 'object', required: ['a'], properties: { a: { const: 1 } } } } },
  );
  const outcome = (body) => postern.outcome('POST /', { body });
  const holds = async (extra, change) => {
    const body = JSON.stringify({ extra, a: 1 });
    expect(await outcome(body)).toBe('allowed');
    expect(await outcome(`{"\\u0061":2,${body.slice(1)}`)).toBe('invalid_body');
    const damaged = change(body).toWellFormed();
    const result = await outcome(damaged);
    if (result === 'allowed') expect(JSON.parse(damaged.replace(/^\ufeff/, '')).a).toBe(1);
    else expect(result).toBe('invalid_body');
  };
  const extra = fc.oneof(fc.jsonValue({ maxDepth: 3 }), madeOf(...'":\\{['));
  await fc.assert(fc.asyncProperty(extra, damage, holds), runs(200));
});
