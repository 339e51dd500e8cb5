// The request that postern checks must be the request that the application runs.
import express from 'express';
import fc from 'fast-check';
import Fastify from 'fastify';
import { describe, expect, test } from 'vitest';
import { onCleanup } from '../support/cleanup.js';
import { lacksPod, startPod } from '../support/pod.js';
import { runs } from '../support/property.js';
import { startHttpServer } from '../support/upstream.js';

/** Each handler's path for postern, Express and Fastify, most specific first. */
const HANDLERS = {
  admin: ['/admin', '/admin', ['/admin']],
  adminUsers: ['/admin/users', '/admin/users', ['/admin/users']],
  me: ['/users/me', '/users/me', ['/users/me']],
  user: ['/users/{id}', '/users/:id', ['/users/:id']],
  userKeys: ['/users/{id}/keys', '/users/:id/keys', ['/users/:id/keys']],
  files: ['/files/{**rest}', '/files{/*rest}', ['/files', '/files/*']],
  other: ['/{**rest}', '/{*rest}', ['/*']],
};

async function startExpress() {
  const app = express();
  for (const [name, [, path]] of Object.entries(HANDLERS))
    app.get(path, (_, response) => response.set('x-ran', name).end());
  return (await startHttpServer(app)).port;
}

const startFastify = (routerOptions) => async () => {
  const app = Fastify({ routerOptions, forceCloseConnections: true });
  for (const [name, [, , paths]] of Object.entries(HANDLERS)) {
    for (const path of paths) app.get(path, (_, reply) => reply.header('x-ran', name).send());
  }
  onCleanup(() => app.close());
  return Number(new URL(await app.listen({ host: '127.0.0.1', port: 0 })).port);
};

const respelled = (word) =>
  fc.oneof(
    { weight: 6, arbitrary: fc.constant(word) },
    fc.constant(word.toUpperCase()),
    fc.constant(`%${word.charCodeAt(0).toString(16)}${word.slice(1)}`),
    fc.constant(word.replace('s', '%C5%BF').replace('k', '%E2%84%AA')),
    fc
      .constantFrom(';', ';a=1', '%3B', '.', '%20', '%09', '%23', '%3F', '%25', '?x=/')
      .map((ending) => word + ending),
  );
const separators = fc.oneof(
  { weight: 8, arbitrary: fc.constant('/') },
  fc.constant('//'),
  fc.constantFrom(
    '/./',
    '/x/../',
    '/x/%2e%2e/',
    '/x/..;/',
    '/x/%2e%2e;/',
    '/;/',
    '%2F',
    '/%2F',
    '\\',
    '/%5C',
    '/%252e%252e/',
  ),
);
const spellings = fc
  .constantFrom(
    'admin',
    'admin/users',
    'users',
    'users/me',
    'users/7',
    'users/keys',
    'users/me/keys',
    'files',
    'files/a',
    'x',
  )
  .chain((path) =>
    fc.tuple(
      ...path.split('/').flatMap((word) => [separators, respelled(word)]),
      fc.constantFrom('', '', '/', '//', '/.'),
    ),
  )
  .map((parts) => parts.join('').replace(/^(?!\/)/, '/'));

describe.skipIf(lacksPod)('property: the handler that runs is the one whose route was checked', () => {
  test.each([
    ['Express', startExpress, {}],
    ['Fastify', startFastify({}), { trailingSlash: 'either' }],
    [
      'Fastify at its most lenient',
      startFastify({ ignoreTrailingSlash: true, ignoreDuplicateSlashes: true, caseSensitive: false }),
      {},
    ],
  ])('%s', async (_name, start, paths) => {
    const routes = Object.entries(HANDLERS).map(([name, [match]]) => ({
      match,
      public: true,
      forward: { responseHeaders: { 'x-checked': name } },
    }));
    const pod = await startPod({
      config: { log: { decisions: 'none' }, paths, routes },
      upstreamPort: await start(),
    });
    const reached = new Set();
    const holds = async (path) => {
      const { headers } = await pod.request(path);
      if (headers['x-ran'] === undefined) return;
      expect(headers['x-ran']).toBe(headers['x-checked']);
      reached.add(headers['x-ran']);
    };
    await fc.assert(fc.asyncProperty(spellings, holds), runs(500));
    expect([...reached].sort()).toEqual(Object.keys(HANDLERS).sort());
  });
});
