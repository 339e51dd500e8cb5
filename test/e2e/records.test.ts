import { once } from 'node:events';
import { beforeAll, describe, expect, it } from 'vitest';
import { Child } from '../support/child.js';
import { startCollector } from '../support/collector.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';
import { checker } from '../support/grpc.js';
import { send } from '../support/http-client.js';
import { type Issuer, startIssuer } from '../support/issuer.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';
import { POSTERN_BIN, runCli, startPostern, writeConfig } from '../support/postern.js';

const withKey = (key: string) => ({ headers: { 'x-api-key': key } });

describe.skipIf(lacksPod)('stored keys, revocations and events behind Envoy', () => {
  let issuer: Issuer;
  let pod: Pod;
  let collector: Awaited<ReturnType<typeof startCollector>>;
  beforeAll(async () => {
    issuer = await startIssuer();
    collector = await startCollector();
    pod = await startPod({
      env: { ...collector.env, POSTERN_ACTOR: 'olga' },
      config: {
        records: { url: 'sqlite:postern.db' },
        authenticators: { users: issuer.authenticator, partners: { type: 'apiKey' } },
        defaults: { authenticate: ['users', 'partners'] },
        routes: [{ match: '/' }, { match: '/admin', require: { roles: 'Admin' } }],
      },
    });
  });

  it('accepts a key whose command was killed as it printed it, until the key is revoked', async () => {
    const args = [POSTERN_BIN, 'keys', 'create', '--subject', 'acme', '--role', 'Admin'];
    const command = new Child(process.execPath, args, { cwd: pod.postern.folder.dir });
    await once(command.process.stdout as NodeJS.ReadableStream, 'data');
    const key = (await command.kill()).stdout.trim();
    const { upstream } = await eventually(() => pod.allowed('/admin', withKey(key)));
    expect(upstream.headers).toMatchObject({ 'x-postern-subject': 'acme' });
    expect(upstream.headers).not.toHaveProperty('x-api-key');

    expect((await pod.postern.cli('keys', 'revoke', key.split('_')[1])).code).toBe(0);
    await eventually(() => pod.denied('revoked', '/', withKey(key)));
    expect(pod.postern.output).not.toContain(key.slice(-20));
  });

  it('refuses a revoked token that it had cached, and no other', async () => {
    const [stolen, other] = [await issuer.token({ jti: 't1' }), await issuer.token({ jti: 't2' })];
    await pod.allowed('/', { token: stolen });
    expect((await pod.postern.cli('revoke', '--jti', 't1', '--reason', 'leaked')).code).toBe(0);
    await eventually(() => pod.denied('revoked', '/', { token: stolen }));
    await pod.allowed('/', { token: other });
    expect((await pod.postern.cli('revoke', '--list')).stdout).toMatch(
      /token +t1 +all +all +this +- +olga +leaked/,
    );
  });

  it('has every refusal and change in the audit trail after SIGTERM', async () => {
    const request = {
      token: await issuer.token({ sub: 'alice@example.com' }),
      headers: { 'user-agent': '=1+1' },
    };
    await Promise.all(Array.from({ length: 30 }, () => pod.denied('forbidden', '/admin', request)));
    expect((await pod.postern.stop()).code).toBe(0);
    const exported = collector.logRecords().filter(({ attributes }) => attributes.code === 'forbidden');
    expect(exported.map(({ attributes }) => attributes.subject)).toEqual(Array(30).fill('al***@example.com'));

    const { json } = await pod.postern.cli('audit', '--json', '--since', '1h');
    const having = (field: string, value: string) => json.filter((event: never) => event[field] === value);
    expect(having('subject', 'al***@example.com')).toHaveLength(30);
    expect(having('code', 'revoked')).toMatchObject([
      { type: 'token_validation_failure' },
      { type: 'authentication_failure' },
    ]);
    expect(having('subject', 'olga')).toMatchObject([
      { metadata: { action: 'token.revoke' } },
      { metadata: { action: 'key.revoke' } },
    ]);
    const { stdout } = await pod.postern.cli(
      'audit',
      '--csv',
      '--subject',
      'alice@example.com',
      '--limit',
      '2',
    );
    const row = expect.stringMatching(/,authorization_failure,al\*{3}@example.com,.*,'=1\+1,forbidden,/);
    expect(stdout.split('\r\n')).toEqual([expect.stringMatching(/^id,time,type/), row, row, '']);
  });
});

it('a key that the HTTP API acknowledged survives kill -9 of the server', async () => {
  const issuer = await startIssuer();
  const first = await startPostern({
    config: {
      records: { url: 'sqlite:postern.db' },
      authenticators: { users: issuer.authenticator, partners: { type: 'apiKey' } },
      api: { listen: '127.0.0.1:0', authenticate: 'users' },
      routes: [{ match: '/', authenticate: 'partners' }],
    },
  });
  const { api } = await first.logged({ msg: 'listening' });
  const token = issuer.token({ scope: 'postern:keys.write' });
  const { json } = await send(`http://${api}`, '/v1/keys', {
    method: 'POST',
    token,
    json: { subject: 'acme' },
  });
  await first.kill();

  const second = await startPostern({ folder: first.folder });
  expect((await checker(second.grpcAddress)('/', withKey(json.key))).metadata.subject).toBe('acme');
});

describe('postern keys', () => {
  const authenticators = {
    partners: { type: 'apiKey', file: 'partners.yaml' },
    staff: { type: 'apiKey', file: 'new/staff.yaml', from: 'bearer' },
  };

  it('makes missing files, from several processes at once, and finds a key by its id alone', async () => {
    const folder = tempFolder();
    writeConfig(folder, { authenticators, routes: [{ match: '/', authenticate: ['partners', 'staff'] }] });
    const cli = (...args: string[]) => runCli(['keys', ...args], { cwd: folder.dir });
    const create = (name: string) =>
      cli('create', '--authenticator', name, '--subject', 'a', '--claim', 'n=1', '--expires', '1d', '--json');
    const [vague, ...made] = await Promise.all([
      cli('create', '--subject', 'a'),
      ...['partners', 'staff', 'staff'].map(create),
    ]);
    expect(vague).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--authenticator with one of: partners, staff'),
    });

    const { id, key } = made[2].json;
    const [rotated, pasted] = await Promise.all([
      cli('rotate', id, '--overlap', '0s', '--json'),
      cli('revoke', key),
    ]);
    expect(rotated.json).toMatchObject({
      authenticator: 'staff',
      claims: { n: 1 },
      key: expect.stringMatching(/^pst_/),
    });
    expect(pasted.code).toBe(2);
    expect(pasted.stderr).not.toContain(key.slice(-48, -40));
    const { stdout } = await cli('list');
    expect(stdout.match(/ active /g)).toHaveLength(3);
    expect(stdout).toMatch(new RegExp(`${id} +staff +a +- +expired`));
  });
});
