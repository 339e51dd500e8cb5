import { hash } from 'node:crypto';
import type { FakeClock } from '../../support/clock.js';
import { compile, type DecideOptions } from '../../support/compile.js';
import { nowInSeconds, SigningKey } from '../../support/tokens.js';

export const MINUTE = 60_000;
export const OPERATOR = { subject: 'olga@example.com', authenticator: 'operators' };
export const GUESSER = { address: '203.0.113.9', headers: { 'x-api-key': 'a guess' } };

const key = new SigningKey('HS256');

export function tokenFor(sub: string, claims: object = {}, signer = key): string {
  return signer.sign(
    { iss: 'test', aud: 'shop', sub, exp: nowInSeconds() + 86_400, ...claims },
    { kid: undefined },
  );
}

const expiredKey = {
  id: 'old',
  subject: 'acme',
  hash: `sha256:${hash('sha256', 'old key')}`,
  expires: '2001-01-01',
};

export function shop(anomalies: object, more: object = {}): object {
  return {
    authenticators: {
      users: {
        type: 'jwt',
        issuer: 'test',
        audience: 'shop',
        keys: { secret: key.secret },
        from: ['bearer', { cookie: 'session' }],
      },
      partners: { type: 'apiKey', file: 'keys.yaml' },
    },
    limits: { once: { requests: 1, per: '1d' } },
    defaults: { authenticate: ['users', 'partners'] },
    routes: [
      { match: '/' },
      { match: '/admin', require: [{ roles: 'Admin' }] },
      { match: '/trial', require: [{ roles: 'Admin' }], mode: 'shadow' },
      { match: '/once', limits: 'once' },
    ],
    anomalies,
    ...more,
  };
}

/** One postern in this process, whose decisions are observed as the server's are. */
export async function replica(anomalies: object, more: object = {}, clock?: FakeClock) {
  const postern = await compile(shop(anomalies, more), {
    clock,
    serving: true,
    files: { 'keys.yaml': { keys: [expiredKey] } },
  });
  const self = {
    postern,
    get anomalies() {
      return postern.configuration.anomalies;
    },
    /** The alerts that this replica raised, as it logged them. */
    raised: () => postern.logs.filter(({ msg }) => msg === 'suspicious activity'),
    /** Sends a request `times` times, and gives the last outcome. */
    async send(times: number, target: string, options?: DecideOptions): Promise<string> {
      let outcome = '';
      for (let sent = 0; sent < times; sent++) {
        const decision = await postern.decide(target, options);
        for (const observe of postern.configuration.observers) observe(decision, undefined);
        outcome = decision.code ?? 'allowed';
      }
      return outcome;
    },
    /** The same, and then has them counted. */
    async counted(times: number, target: string, options?: DecideOptions): Promise<string> {
      const outcome = await self.send(times, target, options);
      await self.anomalies.flush();
      return outcome;
    },
    async events(type: 'suspicious_activity' | 'configuration_change') {
      await postern.configuration.audit.flush();
      return (await postern.configuration.audit.events({ types: [type] })).items;
    },
  };
  return self;
}
