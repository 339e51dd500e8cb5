import { spawnSync } from 'node:child_process';
import { chmodSync, lstatSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { describe, expect, it, vi } from 'vitest';
import { UsageError } from '../../../src/common/errors.js';
import { parseInstant } from '../../../src/common/instants.js';
import { hashOf } from '../../../src/stores/api-keys/api-key.js';
import { FILE_JOBS } from '../../../src/stores/api-keys/file-jobs.js';
import { type Content, tempFolder } from '../../support/folder.js';
import { OPERATOR, replica, START, sqliteUrl } from '../records/replica.js';

const entry = (id: string, more = {}) => ({ id, hash: hashOf(`key ${id}`), subject: id, ...more });
const line = (id: string) => `{ id: ${id}, hash: "${hashOf(`key ${id}`)}", subject: ${id} }`;

async function withFile(content: Content, url?: string) {
  const folder = tempFolder({ 'keys.yaml': content });
  const reload = () => replica({ keyFile: folder.path('keys.yaml'), url, start: true });
  return { ...(await reload()), folder, reload, text: () => folder.read('keys.yaml') };
}

describe('a key in a file', () => {
  it('works from its hash in any format, at once, as one identity', async () => {
    // The SHA-256 of "abc", from FIPS 180-4.
    const hash = 'sha256:BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD';
    const { verify } = await withFile({
      keys: [{ id: 1, hash, subject: 's', roles: 'R', claims: { a: 1 }, rateLimit: 5 }],
    });
    expect(verify('abc')).toEqual({
      ...{ authenticator: 'partners', subject: 's', roles: ['R'], scopes: [] },
      claims: { a: 1, rate_limit: 5 },
    });
    expect(verify('abc')).toBe(verify('abc'));
    for (const wrong of ['abd', '', hash]) expect(verify(wrong)).toMatchObject({ code: 'invalid_api_key' });
  });

  it('stops at its expiry, or when inactive', async () => {
    const { outcome, time } = await withFile({
      keys: [entry('a', { expires: '2027-01-04T13:00:01+01:00' }), entry('b', { active: false })],
    });
    expect([await outcome('key a'), await outcome('key b')]).toEqual(['a', 'revoked']);
    time.now += 1000;
    expect(await outcome('key a')).toBe('invalid_api_key');
  });

  it('is revoked with its subject, if older or undated, and cannot then be rotated', async () => {
    const keys = [entry('a'), entry('b', { subject: 'a', created: '2027-01-01' }), entry('c')];
    const one = await withFile({ keys }, sqliteUrl());
    await one.revoke({ subject: 'a' });
    expect(await Promise.all(['key a', 'key b', 'key c'].map((key) => one.outcome(key)))).toEqual([
      'revoked',
      'revoked',
      'c',
    ]);
    expect(await one.keys.find('b')).toMatchObject({ status: 'revoked' });
    await expect(one.keys.rotate('b', {}, OPERATOR)).rejects.toThrow(/is revoked/);
    one.time.now++;
    const { key } = await one.keys.create({ subject: 'a' }, OPERATOR);
    expect(await (await one.reload()).outcome(key)).toBe('a');
    await one.audit.flush();
    expect((await one.audit.events({ search: 'key.create' })).items).toHaveLength(1);
  });
});

it('revokes a key in a file while the database is down, but does not rotate one', async () => {
  const folder = tempFolder({ 'keys.yaml': { keys: [entry('a')] } });
  const { keys } = await replica({
    keyFile: folder.path('keys.yaml'),
    url: `sqlite:${folder.dir}`,
    serving: false,
  });
  await expect(keys.rotate('a', {}, OPERATOR)).rejects.toThrow(/cannot tell whether/);
  expect(await keys.revoke('a', OPERATOR)).toMatchObject({ status: 'revoked' });
});

describe('reading a key file', () => {
  it('reports every mistake with its line, and never a key pasted for a hash', async () => {
    const text = `keys:
  - { id: a, hash: pst_a_secret, subject: a }
  - ${line('b')}
  - ${line('b')}
  - { id: c, hash: "${hashOf('key b')}", subject: c }
  - { id: d, hash: "${hashOf('d')}", subject: d, expire: 2030-01-01 }
  - { id: e, hash: "${hashOf('e')}", subject: e, expires: 01/02/2030 }`;
    const { message } = await withFile(text).catch((error) => error);
    const expected = [/:2:.*sha256/, /:4:.*earlier key/, /:5:.*this hash/, /:6:.*"expires"/, /:7:.*date/];
    expect(message.split('\n')).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
    expect(message).not.toContain('pst_a_secret');
  });

  it('refuses a newer version for that alone, and so do the commands', async () => {
    const newer = 'version: 2\nkeys: [{ argon: x }]\n';
    await expect(withFile(newer)).rejects.toThrow(/^[^\n]*up to version 1, not 2; upgrade it$/);
    const { folder, keys, text } = await withFile('');
    folder.write('keys.yaml', newer);
    await expect(keys.create({ subject: 'a' }, OPERATOR)).rejects.toThrow(/upgrade/);
    expect(text()).toBe(newer);
  });

  it.each([
    ['2027-01-04', START - 12 * 3_600_000],
    ['2027-01-04 12:00', START],
    ['2027-01-04T17:30:00+0530', START],
    ['2027-01-04 07:00:00.000000-05', START],
    ['2027-02-30', undefined],
    ['2027-01-04T25:00Z', undefined],
    ['1799064000', undefined],
  ])('takes the time %s as %s', (text, time) => expect(parseInstant(text)).toBe(time));
});

describe('changing a key file', () => {
  it.each([
    ['an empty file', ''],
    ['comments alone', '# mine\n'],
    ['an empty list', '# mine\nkeys: [] # mine too\n'],
    ['no list', 'version: 1 # mine\nkeys: # mine too\n'],
    ['one key for a list', `keys: ${line('a')} # mine\n`],
    ['a list', `# mine\nkeys:\n  # mine too\n  - ${line('a')} # and mine\n\n# the end is mine\n`],
    ['UTF-16 with CRLF', Buffer.from(`\ufeff# mine\r\nkeys:\r\n  - ${line('a')}\r\n`, 'utf16le')],
  ])('keeps the comments and keys of %s', async (_, content) => {
    const { keys, text, reload } = await withFile(content);
    const before = (await keys.list()).items;
    const { id, key } = await keys.create({ subject: 'no: #1', claims: { n: '007' } }, OPERATOR);
    expect(key).toMatch(new RegExp(`^pst_${id}_[0-9a-f]{48}$`));
    expect(text()).not.toContain(key.slice(-20));
    expect(text().match(/mine/g)).toEqual(content.toString('utf16le').match(/mine/g));
    expect((await reload()).verify(key)).toMatchObject({ subject: 'no: #1', claims: { n: '007' } });
    expect((await keys.list()).items.slice(1)).toEqual(before);
  });

  it('rotates and revokes, and JSON stays JSON', async () => {
    const { keys, text, reload } = await withFile({ keys: [entry('a', { roles: ['R'] }), entry('b')] });
    const { issued } = await keys.rotate('a', { overlapMs: 1000 }, OPERATOR);
    await keys.revoke('b', OPERATOR);
    await expect(keys.rotate('a', {}, OPERATOR)).rejects.toThrow(`rotate ${issued.id}`);
    expect(JSON.parse(text()).keys).toMatchObject([
      { replacedBy: issued.id },
      { active: false },
      { roles: ['R'] },
    ]);
    const { outcome, time } = await reload();
    const outcomes = () => Promise.all(['key a', issued.key, 'key b'].map((key) => outcome(key)));
    expect(await outcomes()).toEqual(['a', 'a', 'revoked']);
    time.now += 1000;
    expect(await outcomes()).toEqual(['invalid_api_key', 'a', 'revoked']);
  });

  it('refuses to revoke other keys through an anchor', async () => {
    const written = `keys:\n  - &base ${line('a')}\n  - { <<: *base, id: b, hash: "${hashOf('key b')}" }\n`;
    const { keys, text } = await withFile(written);
    await expect(keys.revoke('a', OPERATOR)).rejects.toThrow(/anchor/);
    expect(text()).toBe(written);
    await keys.revoke('b', OPERATOR);
    expect((await keys.list()).items.map(({ status }) => status)).toEqual(['revoked', 'active']);
  });

  it('writes through a link, keeps the mode, and leaves nothing else behind', async () => {
    const folder = tempFolder({ 'real/keys.yaml': 'keys: []\n' });
    chmodSync(folder.path('real/keys.yaml'), 0o640);
    symlinkSync('real/keys.yaml', folder.path('link.yaml'));
    const { id } = await (await replica({ keyFile: folder.path('link.yaml') })).keys.create(
      { subject: 'a' },
      OPERATOR,
    );
    expect(lstatSync(folder.path('link.yaml')).isSymbolicLink()).toBe(true);
    expect(folder.read('real/keys.yaml')).toContain(`  - id: ${id}\n`);
    expect(statSync(folder.path('real/keys.yaml')).mode & 0o777).toBe(0o640);
    expect(readdirSync(folder.path('real'))).toEqual(['keys.yaml']);
  });

  it('loses none of many concurrent changes, even past the lock of a command that was killed', async () => {
    const { keys, folder } = await withFile('');
    folder.write('keys.yaml.lock', `${spawnSync('true').pid} ${hostname()} x`);
    const made = await Promise.all(Array.from({ length: 12 }, () => keys.create({ subject: 'a' }, OPERATOR)));
    const first = await keys.list({}, { limit: 7 });
    const rest = await keys.list({}, { cursor: first.next });
    expect([...first.items, ...rest.items].map(({ id }) => id).sort()).toEqual(
      made.map(({ id }) => id).sort(),
    );
  });

  it.each([
    { subject: '' },
    { subject: 'a\nb' },
    { subject: 'a', expiresInMs: 0 },
    { subject: 'a', claims: { x: 'y'.repeat(20_000) } },
  ])('refuses bad request %#, and writes nothing', async (request) => {
    const { keys, text } = await withFile('');
    await expect(keys.create(request, OPERATOR)).rejects.toThrow(/subject|expiresInMs|at most/);
    expect(text()).toBe('');
  });
});

it('a large key file is read and changed in another thread, with the same results and mistakes', async () => {
  const lines = Array.from({ length: 200 }, (_, index) => `  - ${line(`k${index}`)} # a comment`);
  const { keys, folder, text } = await withFile(`keys:\n${lines.join('\n')}\n`);
  const [before, here] = [text(), [vi.spyOn(FILE_JOBS, 'keysIn'), vi.spyOn(FILE_JOBS, 'edited')]];
  const { id } = await keys.create({ subject: 'acme' }, OPERATOR);
  expect(text().startsWith(`${before}  - id: ${id}\n`)).toBe(true);

  folder.write('keys.yaml', `${before}  - ${line('k0')}\n`);
  const mistake = await keys.list().catch((error) => error);
  expect(mistake).toBeInstanceOf(UsageError);
  expect(mistake.message).toMatch(/keys.yaml:202:\d+: error: .*an earlier key has the id "k0" too/);
  for (const job of here) expect(job).not.toHaveBeenCalled();
});

it('reading a key file lets waiting requests through', async () => {
  let now = performance.now();
  const slowly = vi.spyOn(performance, 'now').mockImplementation(() => (now += 3));
  const order: string[] = [];
  setImmediate(() => order.push('request'));
  await FILE_JOBS.keysIn('keys.yaml', `keys: [${['a', 'b', 'c'].map(line)}]`).finally(() =>
    slowly.mockRestore(),
  );
  expect(order).toEqual(['request']);
});
