import { describe, expect, it } from 'vitest';
import { CACHED_AT_FIRST_USE } from '../../../src/stages/authn/jwt/cache.js';
import {
  MAX_WAITING_SIGNATURE_CHECKS,
  SIGNATURE_CHECKS_AT_ONCE,
} from '../../../src/stages/authn/jwt/signature.js';
import { harness, LocalIssuer, refusal } from './harness.js';

const local = new LocalIssuer();
const users = local.authenticator;

describe('the verified-token cache', () => {
  it('gives the same identity again without waiting', async () => {
    const postern = await harness({ other: new LocalIssuer('other').authenticator, users });
    const token = local.token();
    const [first, concurrent] = await Promise.all([postern.ask({ token }), postern.ask({ token })]);
    expect(first.subject).toBe('alice');
    expect(concurrent).toBe(first);
    expect(postern.ask({ token })).toBe(first);
    expect(postern.metrics.render()).toContain('{cache="tokens",result="hit"} 1');
  });

  it('takes no other token for a cached one, even with its signature', async () => {
    const postern = await harness({ users });
    const token = local.token();
    await postern.ask({ token });
    const forged = `${local.token({ sub: 'root' }).split('.', 2).join('.')}.${token.split('.')[2]}`;
    expect(await postern.outcome({ token: forged })).toBe('invalid_token');
    expect(postern.ask({ token })).toMatchObject({ subject: 'alice' });
  });

  it('does not extend a life by use', async () => {
    const postern = await harness({ users });
    const token = local.token({ exp: postern.seconds + 2 });
    for (const expected of ['users', 'users', 'expired_token']) {
      expect(await postern.outcome({ token })).toBe(expected);
      postern.now += 1000;
    }
  });

  it('keeps a token to the authenticator that verified it', async () => {
    const postern = await harness({
      users,
      admins: { ...users, audience: 'admin' },
      twin: new LocalIssuer().authenticator,
    });
    const token = local.token();
    expect(await postern.outcome({ token, via: 'users' })).toBe('users');
    for (const via of ['admins', 'twin']) expect(await postern.outcome({ token, via })).toBe('invalid_token');
    expect(await postern.outcome({ token, via: ['twin', 'users'] })).toBe('users');
  });

  it.each([
    ['token', 't1'],
    ['subject', 'alice'],
  ])('refuses a revoked %s, cached or not', async (kind, value) => {
    const postern = await harness({ users });
    const cached = local.token({ jti: 't1', iat: postern.seconds - 1 });
    expect(await postern.outcome({ token: cached })).toBe('users');
    postern.revocations.add({ kind, value, time: postern.now });
    for (const token of [cached, local.token({ uti: 't1' })])
      expect(await postern.outcome({ token })).toBe('revoked');
    expect(await postern.outcome({ token: local.token({ jti: 't2', iat: postern.seconds + 1 }) })).toBe(
      'users',
    );
  });

  it('outlasts a reload only if the authenticator is unchanged', async () => {
    const token = local.token();
    const postern = await harness({ users });
    const identity = await postern.ask({ token });
    expect((await postern.load({ users })).ask({ token })).toBe(identity);
    for (const changed of [{ ...users, audience: 'admin' }, new LocalIssuer().authenticator]) {
      expect(await (await postern.load({ users: changed })).outcome({ token })).toBe('invalid_token');
    }
  });

  it('is bounded in bytes', async () => {
    const postern = await harness({ users });
    const tokens = Array.from({ length: 100 }, (_, jti) => local.token({ jti, pad: 'x'.repeat(40_000) }));
    for (const token of tokens) await postern.ask({ token });
    expect(postern.ask({ token: tokens.at(-1) })).not.toBeInstanceOf(Promise);
    await expect(postern.ask({ token: tokens[0] })).resolves.toMatchObject({ subject: 'alice' });
  });

  it('takes a token at its second use once it holds many, so that one-time tokens push none out', async () => {
    const postern = await harness({ users });
    const tokens = Array.from({ length: CACHED_AT_FIRST_USE + 1 }, (_, jti) => local.token({ jti }));
    for (const token of tokens) await postern.ask({ token });
    expect(postern.ask({ token: tokens.at(-2) })).not.toBeInstanceOf(Promise);
    await expect(postern.ask({ token: tokens.at(-1) })).resolves.toMatchObject({ subject: 'alice' });
    expect(postern.ask({ token: tokens.at(-1) })).not.toBeInstanceOf(Promise);
  });

  it('serves cached callers while too many signatures are being checked', async () => {
    const postern = await harness({ users });
    const token = local.token();
    const identity = await postern.ask({ token });
    const stranger = new LocalIssuer();
    const flood = Array.from(
      { length: SIGNATURE_CHECKS_AT_ONCE + MAX_WAITING_SIGNATURE_CHECKS + 1 },
      (_, jti) => postern.ask({ token: stranger.token({ jti }) }),
    );
    expect(postern.ask({ token })).toBe(identity);
    const denials = await Promise.all(flood);
    expect(denials.pop()).toEqual(refusal('unavailable', /signature checks are waiting \(1024/));
    expect(new Set(denials.map(({ code }) => code))).toEqual(new Set(['invalid_token']));
    expect(await postern.outcome({ token: local.token({ sub: 'bob' }) })).toBe('users');
  });
});
