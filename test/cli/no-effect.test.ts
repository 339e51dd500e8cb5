// A command that cannot do what was asked must fail or warn, and never just report success.
import { expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { tempFolder } from '../support/folder.js';
import { writeConfig } from '../support/postern.js';
import { SigningKey } from '../support/tokens.js';
import { runCommand } from './in-process.js';

const users = {
  type: 'jwt',
  issuer: 'test',
  audience: 'shop',
  keys: { secret: new SigningKey('HS256').secret },
};

function shop(more: object = {}) {
  const folder = tempFolder();
  const config = {
    records: { url: `sqlite:${folder.path('postern.db')}` },
    authenticators: { users, partners: { type: 'apiKey' } },
    routes: [{ match: '/', authenticate: ['users', 'partners'] }],
    ...more,
  };
  const file = writeConfig(folder, config);
  return { config, run: (line: string, ...rest: string[]) => runCommand(file, ...line.split(' '), ...rest) };
}

test.each([
  ['revoke --subject ma***@example.com', /is masked/],
  ['revoke --subject ann --subject bob', /once/],
  ['revoke --jti a --jti b', /once/],
  ['audit --subject ma***@example.com', /masked/],
  ['audit --route a --route b', /once/],
  ['audit --code forbiden', /did you mean "forbidden"/],
  ['audit --address 10.0.0.0/8', /IPv4/],
  ['audit --since 1h --until 2h', /earlier/],
  ['keys create --subject ops --scope postern:*', /no wildcard.*postern:events\.read/],
  ['keys create --subject ops --scope postern:event.read', /did you mean "postern:events\.read"/],
  ['token --subject ops --scope postern:*', /no wildcard/],
  ['token --role Admin', /--subject/],
  ['check / --server-ca ca.pem', /give --server/],
  ['check / --server ', /give --server/],
])('`%s` exits 2 and stores nothing', async (line, message) => {
  const { run } = shop();
  expect(await run(line)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  expect((await run('audit --json')).json).toEqual([]);
});

test.each([
  ['keys create --subject a --scope orders:*', /not a pattern/, {}],
  ['keys create --subject a --role Admin,Staff', /or a list/, {}],
  ['keys create --subject a --rate-limit 5', /no effect until a limit/, {}],
  ['keys create --subject a --scope postern:explain', /api.authenticate/, { api: { authenticate: 'users' } }],
  ['keys create --subject a --claim roles=Admin', /gives a key no role/, {}],
  ['audit --authenticator usres', /did you mean "users"/, {}],
  ['revoke --subject nobody', /check its spelling/, {}],
  ['audit --type authorization_success', /successes are not stored/, {}],
  ['audit --type rate_limit_exceeded', /failures are not stored/, { audit: { store: [] } }],
  ['audit --address ::1', /addresses are not stored/, { log: { mask: 'ip' } }],
  [
    'token --subject a --role Admin',
    /reads no roles/,
    { authenticators: { users: { ...users, claims: { roles: false } }, partners: { type: 'apiKey' } } },
  ],
])('`%s` warns', async (line, warning, more) => {
  expect(await shop(more).run(line)).toMatchObject({ code: 0, stderr: expect.stringMatching(warning) });
});

test('what does have an effect gets no warning', async () => {
  const { run } = shop({
    api: { authenticate: ['users', 'partners'] },
    limits: { plan: { requests: 1, per: '1m', tiers: [{ claim: 'rate_limit' }] } },
  });
  for (const line of [
    'keys create --subject a --scope postern:explain --rate-limit 5',
    'token --sub a --role Admin',
  ]) {
    expect(await run(line)).toMatchObject({ code: 0, stderr: expect.not.stringContaining('warning') });
  }
});

test('revoke warns until a server has used the database under this name', async () => {
  const { run, config } = shop();
  expect((await run('revoke --jti a')).stderr).toMatch(/no postern named "shop"/);
  const { configuration } = await compile(config);
  configuration.audit.record({ type: 'configuration_change', actor: {}, details: 'started' });
  await configuration.audit.flush();
  expect(await run('revoke --jti b')).toMatchObject({ code: 0, stderr: '' });
});

test("revoking a file's key says what it does not stop", async () => {
  const { run } = shop({ authenticators: { partners: { type: 'apiKey', file: 'keys.yaml' } } });
  const { id } = (await run('keys create --subject acme --json')).json;
  const successor = (await run('keys rotate --json', id)).json;
  const { stderr } = await run('keys revoke', id);
  expect(stderr).toContain('deploy the file');
  expect(stderr).toContain(`its successor ${successor.id} is not affected`);
});
