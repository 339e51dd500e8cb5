import { describe, expect, it } from 'vitest';
import { compile } from '../support/compile.js';
import { runCommand } from './in-process.js';

describe.each([
  ['the database', {}],
  ['a file', { file: 'keys.yaml' }],
])('keys update, in %s', (_name, place) => {
  async function shop() {
    const config = {
      records: { url: 'sqlite:postern.db' },
      authenticators: { partners: { type: 'apiKey', ...place } },
      routes: [{ match: '/', authenticate: 'partners' }],
    };
    const postern = await compile(config, { files: { 'keys.yaml': '# Partners\nkeys: []\n' } });
    const run = (line: string) => runCommand(postern.folder.path('postern.yaml'), ...line.split(' '));
    const made =
      'keys create --subject acme --name Old --role A --scope read --claim tenant=t --claim plan=free';
    const { id, key } = (await run(`${made} --rate-limit 5 --expires 1d --json`)).json;
    /** As a running replica sees the key, once it has read the change. */
    const identity = async () => {
      if ('file' in place) await postern.reload();
      await postern.configuration.records.feed.sync();
      return (await postern.decide('/', { headers: { 'x-api-key': key } })).identity;
    };
    return { postern, run, id, identity };
  }

  it('changes what is given and keeps the rest, for the same secret', async () => {
    const { postern, run, id, identity } = await shop();
    const before = await identity();
    await run(`keys update ${id} --role B --role C --claim plan=pro --rate-limit 9`);
    expect(await identity()).toEqual({
      ...before,
      roles: ['B', 'C'],
      claims: { tenant: 't', plan: 'pro', rate_limit: 9 },
    });
    const clears = ['name', 'roles', 'scopes', 'rate-limit', 'expires'].map((field) => `--clear ${field}`);
    expect(
      (await run(`keys update ${id} ${clears.join(' ')} --claim plan=null --json`)).json.name,
    ).toBeUndefined();
    expect(await identity()).toEqual({
      ...before,
      roles: [],
      scopes: [],
      claims: { tenant: 't' },
      expires: undefined,
    });
    expect((await run('audit --search key.update --oldest-first --json')).json).toMatchObject([
      {
        metadata: { changed: ['roles', 'claims', 'rateLimit'], before: { roles: ['A'] }, roles: ['B', 'C'] },
      },
      { metadata: { keyId: id } },
    ]);
    expect(postern.folder.read('keys.yaml')).toContain('# Partners');
  });

  it('says when it changes nothing', async () => {
    const { run, id } = await shop();
    expect((await run(`keys update ${id} --role A`)).stderr).toContain('had these values already');
    const refuses = async (line: string, message: string) =>
      expect(await run(`keys ${line}`)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
    await refuses(`update ${id}`, 'say what to change');
    await refuses(`update ${id} --clear roles --role B`, 'does not go with');
    await refuses(`update ${id} --scope postern:*`, 'no wildcard');
    await refuses('update nobody --role B', 'no key has the id');
    await run('revoke --subject acme');
    await refuses(`update ${id} --expires 9d`, 'is revoked');
    expect((await run('audit --search key.update --json')).json).toEqual([]);
  });
});
