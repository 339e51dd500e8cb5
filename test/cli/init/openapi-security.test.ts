import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { runs } from '../../support/property.js';
import { ADMIN_KEY, api, imported, inPath, KEY, keyed, open, SCHEMES, secured } from './importing.js';

const withSchemes = (securitySchemes: object) => ({ components: { securitySchemes } });

describe('security requirements', () => {
  test('each alternative keeps its own scopes', async () => {
    const { outcome, token, postern } = await imported(
      api({
        '/a': { get: secured({ oauth: ['read', 'write'] }, { oauth: ['admin'] }, { key: [] }) },
        '/b': { get: secured({ adminKey: [] }) },
      }),
    );
    expect(await outcome('/a', token('oauth', { scope: 'read write' }))).toBe('allowed');
    expect(await outcome('/a', token('oauth', { scope: 'admin' }))).toBe('allowed');
    expect(await outcome('/a', token('oauth', { scope: 'read' }))).toBe('forbidden');
    expect(await outcome('/a', KEY)).toBe('allowed');
    expect(await outcome('/b', ADMIN_KEY)).toBe('allowed');
    expect(await outcome('/b', { headers: { 'x-admin-key': KEY.headers['x-key'] } })).toBe('invalid_api_key');
    expect(postern.warnings).toEqual([]);
  });

  test('{} makes a credential optional, and a bad one is still refused', async () => {
    const { outcome } = await imported(api({ '/a': { get: secured({}, { key: [] }) } }));
    expect(await outcome('/a')).toBe('allowed');
    expect(await outcome('/a', KEY)).toBe('allowed');
    expect(await outcome('/a', { headers: { 'x-key': 'wrong' } })).toBe('invalid_api_key');
  });

  test('schemes that are needed together never become either of them', async () => {
    const both = { key: [], adminKey: [] };
    const { outcome, token, configuration } = await imported(
      api({
        '/a': { get: secured(both) },
        '/b': { get: secured(both, { oauth: [] }) },
        '/c': { get: keyed },
      }),
    );
    expect(await outcome('/a', KEY)).toBe('forbidden');
    expect(await outcome('/b', KEY)).toBe('missing_credentials');
    expect(await outcome('/b', token('oauth'))).toBe('allowed');
    expect(configuration).toContain('# refused: "key" and "adminKey" are needed together');
  });

  test.each([
    [null],
    [{ key: [] }],
    [[null]],
    [['key']],
    [[{ absent: [] }]],
    [[{ basic: [] }]],
    [[{ oauth: 'read' }]],
    [[{ oauth: [1] }]],
  ])('security: %j refuses everyone, and says why', async (security) => {
    const { outcome, warnings } = await imported(api({ '/a': { get: { security } } }, { security: [] }));
    expect(await outcome('/a', KEY)).toBe('forbidden');
    expect(warnings).toEqual([expect.stringMatching(/^GET \/a: refused: ./)]);
  });

  test('only what is public by omission is warned of', async () => {
    const { outcome, warnings } = await imported(api({ '/said': { get: open }, '/unsaid': { get: {} } }));
    expect([await outcome('/said'), await outcome('/unsaid')]).toEqual(['allowed', 'allowed']);
    expect(warnings).toEqual(['GET /unsaid: public, because the document gives it no `security`']);
  });

  test('in 3.1 the names after a bearer scheme are roles, and two schemes share no token', async () => {
    const bearer = { type: 'http', scheme: 'Bearer' };
    const paths = {
      '/a': { get: secured({ staff: ['x', 'y'] }) },
      '/b': { get: secured({ anonymous: [] }) },
    };
    const { outcome, token } = await imported(
      api(paths, { openapi: '3.1.0', ...withSchemes({ staff: bearer, anonymous: bearer }) }),
    );
    expect(await outcome('/a', token('staff', { roles: ['x', 'y'] }))).toBe('allowed');
    expect(await outcome('/a', token('staff', { roles: ['x'] }))).toBe('forbidden');
    expect(await outcome('/b', token('staff'))).toBe('invalid_token');
    expect(await outcome('/b')).toBe('missing_credentials');
    expect(await outcome('/b', token('anonymous_2'))).toBe('allowed');
  });

  const oauth = (tokenUrl: string) => ({ type: 'oauth2', flows: { password: { tokenUrl } } });
  const oidc = (openIdConnectUrl: string) => ({ type: 'openIdConnect', openIdConnectUrl });
  test.each([
    [
      oidc('https://id.example.com/t/.well-known/openid-configuration'),
      ['https://id.example.com/t', 'https://id.example.com/t/'],
    ],
    [
      oauth('https://id.example.com/realms/shop/protocol/openid-connect/token'),
      'https://id.example.com/realms/shop',
    ],
    [oauth('https://shop.eu.auth0.com/oauth/token'), 'https://shop.eu.auth0.com/'],
    [oauth('https://user:hunter2@id.example.com/token?secret=hunter2'), 'postern-dev'],
    [oidc('/.well-known/openid-configuration'), 'postern-dev'],
  ])('%j has the issuer %j', async (scheme, issuer) => {
    const { configuration, warnings } = await imported(
      api({ '/a': { get: secured({ s: [] }) } }, withSchemes({ s: scheme })),
    );
    expect(parse(configuration).authenticators.s).toMatchObject({ type: 'jwt', issuer, audience: 'shop' });
    expect(warnings).toEqual([expect.stringContaining('`audience`')]);
    expect(configuration).not.toContain('hunter2');
  });
});

describe('text in the document', () => {
  const pieces = [
    '${HOME}',
    '$${HOME}',
    '${file:api.yaml}',
    '${',
    '\n',
    '\r',
    '\u2028',
    '\u0085',
    '\0',
    '\ud800',
    '\nenforce: false\n',
  ];
  const punctuation = [...'"\'\\#:{}[]/%*;?&!| .,é😀', '__proto__', 'constructor', 'true', 'a'];
  const text = fc
    .array(fc.constantFrom(...pieces, ...punctuation), { minLength: 1, maxLength: 5 })
    .map((all) => all.join(''));

  test('property: it never becomes configuration, and the result always loads', async () => {
    const property = fc.asyncProperty(
      fc.tuple(text, text, text, text),
      async ([name, scope, segment, other]) => {
        const schemes = {
          ...SCHEMES,
          [`q${name}`]: { type: 'apiKey', in: 'query', name: other },
          [name]: { type: 'apiKey', in: 'header', name: other },
          odd: { type: 'http', scheme: other },
          oidc: {
            type: 'openIdConnect',
            openIdConnectUrl: `https://id.invalid/${other}/.well-known/openid-configuration`,
          },
        };
        const paths = {
          '/scoped': { get: { operationId: name, ...secured({ oauth: [scope] }) } },
          [`/x/${segment}`]: {
            get: secured({ [name]: [] }, { [`q${name}`]: [] }, { odd: [] }, { oidc: [] }),
          },
          [`/y/${segment}{${name}}`]: { get: keyed, parameters: [inPath(name, { enum: [other] })] },
          [`/{${other}}/z`]: { get: open },
        };
        const { configuration, postern, outcome } = await imported(api(paths, withSchemes(schemes)));
        const written = parse(configuration);
        expect(['version', 'name', 'authenticators', 'policies', 'routes']).toEqual(
          expect.arrayContaining(Object.keys(written)),
        );
        expect(configuration.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u2028]/u);
        expect(JSON.stringify(postern.configuration.authenticators.locations)).not.toContain('leaked');
        expect(await outcome('/scoped')).toBe('missing_credentials');
      },
    );
    await fc.assert(property, runs(40));
  });

  test('a scope that looks like a variable is demanded as it is written', async () => {
    const { outcome, token } = await imported(
      api({ '/a': { get: secured({ oauth: ['${HOME}', '$${HOME}'] }) } }),
    );
    expect(await outcome('/a', token('oauth', { scope: '${HOME} $${HOME}' }))).toBe('allowed');
    expect(await outcome('/a', token('oauth', { scope: 'leaked ${HOME}' }))).toBe('forbidden');
  });
});

test('every route that needs no credential is listed as public', async () => {
  const { publicRoutes, warnings } = await imported(
    api({
      '/said': { get: open },
      '/optional': { get: secured({ key: [] }, {}) },
      '/unusable': { get: secured({ basic: [] }, {}) },
      '/keyed': { get: secured({ key: [] }) },
      '/a/{x}': { get: open },
      '/a/{y}': { get: secured({ key: [] }) },
    }),
  );
  expect(publicRoutes).toEqual(['GET /said', 'GET /optional', 'GET /unusable']);
  expect(warnings.filter((warning) => warning.includes('public, because {}'))).toHaveLength(2);
});

test('a requirement in a place that OpenAPI does not define refuses, and does not leave the path open', async () => {
  const { outcome, warnings } = await imported(
    api({
      '/on-path': { ...keyed, get: {}, put: open },
      '/capitals': { GET: keyed },
      '/any': { 'x-amazon-apigateway-any-method': keyed, put: open },
      '/{page}': { get: open },
    }),
  );
  for (const path of ['/on-path', '/capitals', '/any']) {
    expect(await outcome(path), path).toBe('forbidden');
    expect(warnings.join('\n')).toContain(`GET ${path}: refused`);
  }
  for (const target of ['PUT /on-path', 'PUT /any', '/other']) expect(await outcome(target)).toBe('allowed');
});

describe('OpenAPI 3.2', () => {
  test('has QUERY and further methods, and may name a scheme by reference', async () => {
    const byReference = secured({ '#/components/securitySchemes/key': [] });
    const paths = {
      '/a': { query: byReference, additionalOperations: { COPY: open, BREW: open } },
      '/b': { $ref: 'https://api.test/openapi#/paths/~1a' },
      '/c/{id}': { additionalOperations: { COPY: open } },
      '/c/broken': { $ref: '#/absent' },
    };
    const { outcome, warnings } = await imported(
      api(paths, { openapi: '3.2.0', $self: 'https://api.test/openapi' }),
    );
    expect(await outcome('QUERY /a')).toBe('missing_credentials');
    expect(await outcome('QUERY /b', KEY)).toBe('allowed');
    expect(await outcome('COPY /a')).toBe('allowed');
    expect(await outcome('COPY /c/broken')).toBe('forbidden');
    expect(warnings).toContain('BREW /a: refused: no route can name its method');
  });

  test("finds the issuer in its metadata's URL", async () => {
    const oauth2MetadataUrl = 'https://idp.test/.well-known/oauth-authorization-server/shop';
    const components = { securitySchemes: { oauth: { type: 'oauth2', oauth2MetadataUrl, flows: {} } } };
    const { configuration } = await imported(
      api({ '/a': { get: secured({ oauth: [] }) } }, { openapi: '3.2.0', components }),
    );
    expect(configuration).toContain('issuer: ["https://idp.test/shop", "https://idp.test/shop/"]');
  });
});
