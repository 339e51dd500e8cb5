import { createSecretKey, hash } from 'node:crypto';
import { importOpenApi } from '../../../src/cli/init/openapi/index.js';
import { compile } from '../../support/compile.js';
import { type Files, tempFolder } from '../../support/folder.js';
import { nowInSeconds, SigningKey } from '../../support/tokens.js';

export const SCHEMES = {
  key: { type: 'apiKey', in: 'header', name: 'X-Key' },
  adminKey: { type: 'apiKey', in: 'header', name: 'X-Admin-Key' },
  oauth: { type: 'oauth2', flows: { clientCredentials: { tokenUrl: '/token', scopes: {} } } },
  basic: { type: 'http', scheme: 'basic' },
};

export const KEY = { headers: { 'x-key': 'the key of key' } };
export const ADMIN_KEY = { headers: { 'x-admin-key': 'the key of adminKey' } };

export const secured = (...security: object[]) => ({ security });
export const open = secured();
export const keyed = secured({ key: [] });

export const inPath = (name: string, schema: object) => ({ name, in: 'path', required: true, schema });

export function api(paths: object, more: object = {}) {
  return { openapi: '3.0.3', components: { securitySchemes: SCHEMES }, paths, ...more };
}

/** Imports a document and loads the result. Each API key authenticator knows "the key of NAME". */
export async function imported(document: object | string, files: Files = {}) {
  const folder = tempFolder({ ...files, 'api.yaml': document });
  const result = importOpenApi(folder.path('api.yaml'), 'shop');
  for (const { path, text } of result.files) folder.write(path, text);
  for (const [, name, file] of result.configuration.matchAll(
    /^ {2}(\S+):\n {4}type: apiKey\n.*\n {4}file: (\S+)/gm,
  )) {
    folder.write(file, {
      keys: [{ id: name, subject: name, hash: `sha256:${hash('sha256', `the key of ${name}`)}` }],
    });
  }
  // Not started, so no issuer that a document names is ever called.
  const postern = await compile(result.configuration, {
    folder,
    start: false,
    variables: { HOME: 'leaked' },
  });
  const token = (authenticator: string, claims: object = {}) => {
    const key = new SigningKey('HS256', {
      key: createSecretKey(folder.read('secrets/dev-secret').trim(), 'utf8'),
    });
    const iss = new RegExp(`^  ${authenticator}:\\n.*\\n    issuer: (\\S+)`, 'm').exec(
      result.configuration,
    )?.[1];
    return {
      token: key.sign(
        { iss, aud: 'shop', sub: 'alice', exp: nowInSeconds() + 600, ...claims },
        { kid: undefined },
      ),
    };
  };
  return { ...result, postern, token, outcome: postern.outcome.bind(postern) };
}
