import { describe, expect, it } from 'vitest';
import { harness, LocalIssuer } from '../stages/authn/harness.js';
import { runCli, writeConfig } from '../support/postern.js';
import { SigningKey } from '../support/tokens.js';

const key = new SigningKey();
const local = new LocalIssuer().authenticator;
const files = {
  'public.pem': key.publicPem,
  'private.pem': key.privateKey.export({ type: 'pkcs8', format: 'pem' }),
};
const authenticators = {
  verifying: { ...local, issuer: 'elsewhere', keys: { file: 'public.pem' } },
  local,
  mapped: {
    ...local,
    issuer: 'mapped',
    keys: { file: 'private.pem' },
    audienceClaim: 'client_id',
    requiredClaims: { token_use: 'access' },
    claims: { subject: 'oid', roles: { path: ['app', 'roles'] } },
  },
};

async function token(args: string) {
  const postern = await harness(authenticators, files);
  writeConfig(postern.folder, {
    authenticators,
    routes: [{ match: '/', authenticate: Object.keys(authenticators) }],
  });
  return { postern, ...(await runCli(['token', ...args.split(' ')], { cwd: postern.folder.dir })) };
}

describe('postern token', () => {
  it('signs for the first authenticator whose key it holds', async () => {
    const { postern, stdout } = await token(
      '--subject alice --role A --role B --scope read --claim age=40 --ttl 2m',
    );
    postern.now = Date.now();
    const identity = await postern.ask({ token: stdout.trim() });
    expect(identity).toMatchObject({
      authenticator: 'local',
      subject: 'alice',
      roles: ['A', 'B'],
      scopes: ['read'],
    });
    expect(identity.claims).toMatchObject({ age: 40, exp: identity.claims.iat + 120 });
  });

  it("writes claims where the named authenticator's mapping reads them", async () => {
    const { postern, json } = await token('--sub alice --role A --authenticator mapped --json');
    postern.now = Date.now();
    expect(await postern.ask({ token: json.token })).toMatchObject({
      authenticator: 'mapped',
      subject: 'alice',
      roles: ['A'],
    });
  });

  it('says why an authenticator cannot sign', async () => {
    const { code, stdout, stderr } = await token('--sub alice --authenticator verifying');
    expect([code, stdout]).toEqual([2, '']);
    expect(stderr).toMatch(/"verifying" cannot sign.*private key/);
  });
});
