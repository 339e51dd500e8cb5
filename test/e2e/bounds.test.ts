// The bounds on input of docs/reference/maximums.md, with no more heap than the image gives.
import { readFileSync, truncateSync } from 'node:fs';
import { status as grpcStatus } from '@grpc/grpc-js';
import { afterEach, beforeAll, describe, expect, test } from 'vitest';
import type { RequestDetails } from '../../src/core/request-from-url.js';
import { tempFolder } from '../support/folder.js';
import { CHECK_PATH, callRaw, checker } from '../support/grpc.js';
import { type Issuer, startIssuer } from '../support/issuer.js';
import { type Postern, runCli, startPostern } from '../support/postern.js';
import { inProject } from '../support/programs.js';

const KIB = 1024;
const MIB = 1024 * KIB;
const env = { NODE_OPTIONS: /NODE_OPTIONS="(.*?)"/.exec(readFileSync(inProject('Dockerfile'), 'utf8'))?.[1] };

test("the cap is the image's", () => {
  expect(env.NODE_OPTIONS).toContain('--max-old-space-size=128');
});

describe('serve', () => {
  let issuer: Issuer;
  let postern: Postern;
  let ask: ReturnType<typeof checker>;

  beforeAll(async () => {
    issuer = await startIssuer();
    postern = await startPostern({
      env,
      files: { 'anything.json': {} },
      config: {
        authenticators: {
          users: issuer.authenticator,
          bound: { ...issuer.authenticator, binding: 'dpop' },
          partners: { type: 'apiKey', file: tempFolder().write('keys.yaml', { keys: [] }) },
        },
        routes: [
          { match: 'GET /orders', authenticate: ['users', 'partners'] },
          { match: 'GET /bound', authenticate: 'bound' },
          { match: 'GET /files/{**rest}', public: true },
          { match: 'POST /orders', public: true, input: { schema: 'anything.json' } },
          {
            match: 'GET /groups',
            authenticate: 'users',
            require: { when: 'identity.claims.groups.all(a, identity.claims.groups.exists(b, a == b))' },
          },
        ],
      },
    });
    ask = checker(postern.grpcAddress);
  });

  const bearer = (claims?: object) => ({ headers: { authorization: `Bearer ${issuer.token(claims)}` } });
  const names = (count: number) => Array.from({ length: count }, (_, index) => `group-${index}`);
  const headers = (count: number) => ({
    headers: Object.fromEntries(names(count).map((name) => [name, 'x'])),
  });
  const nested = (depth: number) => '['.repeat(depth) + ']'.repeat(depth);
  const quotedText = (bytes: number) => `"${'x'.repeat(bytes - 2)}"`;
  const json = (body: string) => ({
    method: 'POST',
    body,
    headers: { 'content-type': 'application/json', 'content-length': `${body.length}` },
  });

  afterEach(async () => {
    expect(await ask('/orders', bearer()), 'it goes on serving').toMatchObject({ allowed: true });
  });

  test('takes a 32 KB token', async () => {
    const request = bearer({ groups: names(2100) });
    expect(request.headers.authorization.length).toBeGreaterThan(32 * KIB);
    expect(await ask('/orders', request)).toMatchObject({ allowed: true, metadata: { subject: 'alice' } });
  });

  // Envoy admits 60 KiB, may escape each byte of a path as three, and sends the path twice.
  test("takes the largest Check that Envoy's defaults allow, 64 at once", async () => {
    const path = `/files/${'%C3%A5'.repeat(30 * KIB)}`;
    const replies = await Promise.all(Array.from({ length: 64 }, () => ask(path)));
    expect(replies.map(({ status }) => status)).toEqual(Array(64).fill(200));
  });

  type Request = () => [url: string, details?: RequestDetails];

  test.each<[string, Request]>([
    ['2,000 headers', () => ['/files/a', headers(2000)]],
    ['a path of 192 KiB', () => ['/files/'.padEnd(192 * KIB, 'a')]],
    ['a body of 1 MiB', () => ['/orders', json(quotedText(MIB))]],
    ['a body nested 64 deep', () => ['/orders', json(nested(64))]],
    ['an expression that stays within its steps', () => ['/groups', bearer({ groups: names(20) })]],
  ])('takes %s', async (_, request) => {
    expect(await ask(...request())).toMatchObject({ allowed: true });
  });

  test.each<[string, number, string, Request]>([
    ['too many headers', 400, 'more than 2000 headers', () => ['/files/a', headers(2001)]],
    ['a long path', 400, 'longer than 192KiB', () => ['/files/'.padEnd(192 * KIB + 1, 'a')]],
    ['a path of a million segments', 400, 'longer than 192KiB', () => [`/files${'/'.repeat(MIB)}`]],
    ['a large token', 401, 'limit of 64KiB', () => ['/orders', bearer({ note: 'x'.repeat(48 * KIB) })]],
    [
      'a large key',
      401,
      'limit of 64KiB',
      () => ['/orders', { headers: { 'x-api-key': 'k'.repeat(3 * MIB) } }],
    ],
    [
      'a large DPoP proof',
      401,
      'limit of 8KiB',
      () => [
        '/bound',
        {
          headers: {
            authorization: `DPoP ${issuer.token({ cnf: { jkt: 'a' } })}`,
            dpop: 'p'.repeat(8 * KIB + 1),
          },
        },
      ],
    ],
    ['a large body', 413, 'at most 1MiB', () => ['/orders', json(quotedText(MIB + 1))]],
    ['a body nested too deep', 422, '64 levels', () => ['/orders', json(nested(65))]],
    ['a body that is all nesting', 422, '64 levels', () => ['/orders', json(nested(MIB / 2))]],
    ['a costly expression', 403, 'more than 50000 steps', () => ['/groups', bearer({ groups: names(2100) })]],
  ])('refuses %s with %i, naming the bound', async (_, status, bound, request) => {
    const reply = await ask(...request());
    expect(reply).toMatchObject({ allowed: false, status });
    const line = await postern.logged({ decisionId: JSON.parse(reply.body).decisionId });
    expect(line.reason).toContain(bound);
  });

  test('refuses a message over 4 MiB with a gRPC error that names the bound', async () => {
    expect(await callRaw(postern.grpcAddress, CHECK_PATH, Buffer.alloc(4 * MIB + 1))).toMatchObject({
      status: grpcStatus.RESOURCE_EXHAUSTED,
      details: expect.stringContaining(`${4 * MIB}`),
    });
  });

  test('keeps its configuration when the new one would not fit in memory', async () => {
    const routes = names(40_000).map((name) => `  - { match: /${name}, public: true }\n`);
    postern.reconfigure(`version: 1\nname: shop\nroutes:\n- match: /v1\n  routes:\n${routes.join('')}`);
    const { mistakes } = await postern.logged({ level: 'error' });
    expect(mistakes).toEqual([expect.stringMatching(/heap limit of 128MiB; raise .* write it as JSON/)]);
  });
});

describe.concurrent('validate', () => {
  async function expectRefusal(file: string, bound: RegExp): Promise<void> {
    const { code, stderr } = await runCli(['validate', '-c', file], { env });
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringMatching(bound) });
  }

  /** Each level holds ten of the one before. */
  function aliasBomb(levels: number, leaves: number): string {
    const ten = (level: number) => Array(10).fill(`*a${level}`);
    const lines = Array.from(
      { length: levels },
      (_, level) => `a${level + 1}: &a${level + 1} [${ten(level)}]`,
    );
    return [`a0: &a0 [${Array(leaves).fill('x')}]`, ...lines].join('\n');
  }

  test('refuses a file of 1 GiB', async () => {
    const file = tempFolder().write('postern.yaml', 'version: 1\n');
    truncateSync(file, 1024 * MIB);
    await expectRefusal(file, /larger than 32MiB/);
  });

  test('refuses a file that the heap cannot hold, and says what to raise', async () => {
    const file = tempFolder().write('postern.yaml', `a: [${'[x],'.repeat(200_000)}]`);
    const { code, stderr } = await runCli(['validate', '-c', file], {
      env: { NODE_OPTIONS: '--max-old-space-size=32' },
    });
    expect({ code, stderr }).toEqual({
      code: 2,
      stderr: expect.stringMatching(/raise --max-old-space-size/),
    });
  });

  test.for<[string, string, RegExp]>([
    ['nesting just past the bound', `a: ${'['.repeat(64)}${']'.repeat(64)}`, /more than 64 levels/],
    ['nesting 20,000 deep', `a: ${'['.repeat(20_000)}${']'.repeat(20_000)}`, /more than 64 levels/],
    ['a billion aliases', aliasBomb(9, 10), /alias/],
    ['fewer aliases of a long list', aliasBomb(4, 1000), /more than 4000000 values/],
  ])('refuses %s', ([, text, bound]) => expectRefusal(tempFolder().write('postern.yaml', text), bound));
});
