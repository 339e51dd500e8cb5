import { describe, expect, it } from 'vitest';
import { compile } from '../../support/compile.js';
import { as, judge, mistakesOf, warningsOf, withUsers } from './callers.js';

describe("CEL's extensions", () => {
  const claims = { org: { plan: 'pro' }, groups: ['a', 'b'], none: null, key: 'plan', first: 0 };
  const request = { path: '?twice=1&twice=2', headers: { 'x-a': '1' } };

  it.each([
    ["identity.claims.?org.plan.orValue('free') == 'pro'", true],
    [
      "identity.claims.?team.plan.orValue('free') == 'free' && identity.claims.?org.?tier.orValue(1) == 1",
      true,
    ],
    ["request.headers[?'x-a'].hasValue() && !request.headers[ ?'x-b'].hasValue()", true],
    ["identity.claims.org[?identity.claims.key].value() == 'pro'", true],
    [
      "identity.claims.groups[?2].or(identity.claims.groups[?identity.claims.first]).orValue('') == 'a'",
      true,
    ],
    ['has(identity.claims.?org.plan) && !has(identity.claims.?team.plan)', true],
    ["identity.claims.?key == optional.of('plan') && identity.?client == optional.none()", true],
    ["identity.claims.?team != optional.of('plan')", true],
    ['identity.claims.?none.hasValue()', false],
    ["identity.claims.team.?plan.orValue('') == ''", undefined],
    ["identity.claims.?team.value() == ''", undefined],
    ["request.query.?twice.orValue('') == ''", undefined],
    [`'é.?b' + "[?" + r'\\' == '''é.?b[?\\\\''' && params.?id.orValue('.?') == '.?' // it's a.?b\n`, true],
    [
      "sets.contains(identity.claims.groups, ['b']) && sets.intersects(['c', 'a'], identity.claims.groups)",
      true,
    ],
    ['sets.equivalent([1, 2, 2], [2.0, 1u]) && sets.contains([], [])', true],
    [
      "sets.contains(['b'], identity.claims.groups) || sets.intersects([], [1]) || sets.equivalent([1], [1, 2])",
      false,
    ],
    ["cidr('127.0.0.0/8').containsIP(request.ip) && cidr('127.0.0.0/8').containsIP(ip(request.ip))", true],
    ["cidr('::/0').containsIP(request.ip) || cidr('10.0.0.0/16').containsCIDR('10.0.0.0/8')", false],
    ["cidr('10.1.2.3/8').masked() == cidr('10.0.0.0/8') && cidr('10.1.2.3/8').ip() == ip('10.1.2.3')", true],
    [
      "cidr('2001:db8::/32').containsCIDR(cidr('2001:db8:1::/48')) && cidr('::1/128').prefixLength() == 128",
      true,
    ],
    [
      "string(ip('2001:DB8:0::1')) == '2001:db8::1' && !ip.isCanonical('2001:DB8::1') && ip('::1').family() == 6",
      true,
    ],
    ["ip(request.ip).isLoopback() && ip('::').isUnspecified() && ip('fe80::1').isLinkLocalUnicast()", true],
    [
      "ip('10.0.0.1').isGlobalUnicast() && !ip('ff02::1').isGlobalUnicast() && ip('224.0.0.1').isLinkLocalMulticast()",
      true,
    ],
    [
      "isIP('::ffff:1.2.3.4') || isIP('fe80::1%eth0') || isIP('010.0.0.1') || isCIDR('10.0.0.1') || isCIDR('::/129')",
      false,
    ],
    ["cidr('10.0.0.0/8').containsIP(request.headers['x-a'])", undefined],
  ])('%s is %s', async (when, expected) => {
    expect(await warningsOf({ when })).toBe('');
    expect(await (await judge({ when }))(claims, request)).toBe(expected);
  });

  it.each([
    ['identity.claims.?admin', 'must end in .orValue'],
    ["identity.claims.?plan != 'free'", 'compared with a plain one'],
    ["params.id.orValue('') == ''", 'follows an optional field'],
    ['[?params.id] == []', 'may mark only a field or key'],
    ["request.headers[?'X-A'].hasValue()", 'lower-case'],
    [`resource${'.?a.orValue(1)'.repeat(30)}`, 'nested too deeply'],
    ['sets.contain([], [])', 'did you mean "sets.contains"'],
    ['request.auth.claims.admin', 'did you mean "identity"'],
    ["source.principal == ''", 'did you mean "request.peer"'],
  ])('%s is a mistake', async (when, message) => {
    expect(await mistakesOf({ require: { when } })).toContain(message);
  });

  it('bounds the cost of sets', async () => {
    const g = Array.from({ length: 1000 }, (_, index) => index);
    const require = { when: 'sets.equivalent(identity.claims.g, identity.claims.g)' };
    const postern = await compile(withUsers({ routes: [{ match: '/', require }] }));
    expect((await postern.decide('/', as({ g }))).reason).toContain('50000 steps');
  });
});
