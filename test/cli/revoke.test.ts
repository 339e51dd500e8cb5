import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { tempFolder } from '../support/folder.js';
import { writeConfig } from '../support/postern.js';
import { SigningKey } from '../support/tokens.js';
import { runCommand } from './in-process.js';

const key = new SigningKey('HS256');
const ISSUERS = ['https://staff.example.com', 'https://customers.example.com'];

async function service(name: string, url: string) {
  const config = {
    name,
    records: { url },
    authenticators: {
      users: { type: 'jwt', issuer: ISSUERS, audience: 'shop', keys: { secret: key.secret } },
    },
    routes: [{ match: '/', authenticate: 'users' }],
  };
  const postern = await compile(config);
  const file = writeConfig(tempFolder(), config);
  const iat = Math.floor(Date.now() / 1000) - 60;
  return {
    postern,
    revoke: (...args: string[]) => runCommand(file, 'revoke', ...args),
    /** For a token of each issuer. */
    async codes(sub: string) {
      await postern.configuration.records?.feed.sync();
      const tokens = ISSUERS.map((iss) => key.sign({ iss, sub, aud: 'shop', iat, exp: iat + 3600 }));
      const asking = tokens.map((token) =>
        postern.decide('/', { headers: { authorization: `Bearer ${token}` } }),
      );
      return (await Promise.all(asking)).map(({ code }) => code);
    },
  };
}

test("revokes one issuer's subject, or an event's, in all services", async () => {
  const url = `sqlite:${tempFolder().path('fleet.db')}`;
  const [orders, billing] = [await service('orders', url), await service('billing', url)];
  expect((await orders.revoke('--subject', 'ann', '--issuer', ISSUERS[0], '--all-services')).stdout).toBe(
    `Revoked every token issued to ann until now by ${ISSUERS[0]}, in billing, orders and any service that starts later.\n`,
  );
  expect(await billing.codes('ann')).toEqual(['revoked', undefined]);

  const { audit } = orders.postern.configuration;
  const actor = { subject: 'mallory@example.com', authenticator: 'users' };
  const id = audit.record({ type: 'authorization_failure', actor, details: '' }) ?? '';
  await audit.flush();
  expect((await orders.revoke('--event', id, '--all-services')).stdout).toContain('ma***@example.com');
  expect(await billing.codes(actor.subject)).toEqual(['revoked', 'revoked']);
  expect((await billing.revoke('--list', '--json')).json).toMatchObject([
    { value: 'ma***@example.com', masked: true, allServices: true },
    { value: 'ann', issuer: ISSUERS[0] },
  ]);
  expect(await billing.revoke('--event', id)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/no event of billing/),
  });
  const misspelt = await billing.revoke('--jti', 'x', '--issuer', 'https://staf.example.com');
  expect(misspelt.stderr).toMatch(/names the issuer/);
});
