import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { blockIn } from '../../docs/manual.js';
import { failures, runTests, shop } from './harness.js';

const example = parse(blockIn('docs/guides/authorizers.md', 'yaml', 'type: openfga'));
const authorizers = {
  fga: { type: 'openfga', url: '${UNSET}', headers: { authorization: '${UNSET}' }, ca: 'absent.pem' },
};
const config = shop(example.routes, { authorizers, policies: example.policies });
const identities = {
  ann: { authenticator: 'users', claims: { sub: 'ann' } },
  bob: { authenticator: 'users', claims: { sub: 'bob' } },
};
const yes = { fga: ['user:ann viewer document:7'] };

test("the manual's test passes, with no URL or secret", async () => {
  const report = await runTests(config, blockIn('docs/guides/authorizers.md', 'yaml', 'answers:'));
  expect([report.cases.length, failures(report)]).toEqual([1, []]);
});

test('cases and the matrix state what the authorizer answers', async () => {
  const cases = [
    { request: '/documents/8', identity: 'ann', expect: 'forbidden' },
    { request: '/documents/8', identity: 'ann', answers: { fga: true }, expect: 'allow' },
    { request: '/documents/7', identity: 'ann', answers: { fga: false }, expect: 'forbidden' },
    { request: '/documents/7', identity: 'ann', answers: { fga: 'unavailable' }, expect: 503 },
  ];
  const matrix = {
    requests: { 'GET /documents/{id}': '/documents/7' },
    allow: { 'GET /documents/{id}': ['ann'] },
  };
  const report = await runTests(config, { defaults: { answers: yes }, identities, cases, matrix });
  expect([report.cases.length, failures(report)]).toEqual([7, []]);
});

test('a case without the answer that it needs fails, even if it expects a denial', async () => {
  const admin = { authenticator: 'users', claims: { sub: 'max', roles: ['Admin'] } };
  const cases = [
    { request: '/documents/7', identity: 'bob', expect: 'deny' },
    { request: '/documents/7', identity: admin, expect: 'allow' },
  ];
  expect(failures(await runTests(config, { identities, cases }))).toEqual([
    expect.stringContaining('give `answers: { fga: ["user:bob viewer document:7"] }`'),
  ]);
});

test('an answer that is no question is a mistake', async () => {
  const cases = [{ request: '/documents/7', answers: { fga: ['ann viewer 7'] }, expect: 'deny' }];
  await expect(runTests(config, { cases })).rejects.toThrow('must be a question');
});

test('answers for an authorizer that does not exist fail the case', async () => {
  const cases = [{ request: '/documents/8', identity: 'ann', answers: { fgs: true }, expect: 'deny' }];
  const report = await runTests(config, { defaults: { answers: yes }, identities, cases });
  expect(failures(report)).toEqual([expect.stringContaining('did you mean "fga"')]);
});
