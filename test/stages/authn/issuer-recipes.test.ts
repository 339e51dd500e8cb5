import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { onCleanup } from '../../support/cleanup.js';
import { tempFolder } from '../../support/folder.js';
import { pki } from '../../support/pki.js';
import { inProject, lacks, programPath } from '../../support/programs.js';
import { nowInSeconds, SigningKey } from '../../support/tokens.js';
import { harness, refusal } from './harness.js';
import { SHAPES } from './issuer-shapes.js';

const page = readFileSync(inProject('docs/guides/issuers.md'), 'utf8');
const recipes = [...page.matchAll(/^## (.+)\n\n```yaml\n([^`]+)```/gm)].map(([, name, yaml]) => [name, yaml]);
const [rsa, hmac] = [new SigningKey('RS256'), new SigningKey('HS256')];

function certificateOf({ privateKey }: SigningKey): string {
  const file = tempFolder().write('key.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }));
  return execFileSync(programPath('openssl'), ['req', '-x509', '-subj', '/CN=issuer', '-key', file], {
    encoding: 'utf8',
  });
}

/** Stands in for the recipe's hosts: `local` points each https URL in a value at it. */
async function standIn(name: string, yaml: string) {
  const { claims, publish = (jwk) => ({ keys: [jwk] }) } = SHAPES[name];
  const keys = JSON.stringify(publish(rsa.jwk, certificateOf(rsa)));
  const access = { token: yaml.includes('tokenFile') ? 'Bearer first' : undefined };
  const server = createServer(pki().server(), ({ url, headers }, response) => {
    const issuer = local(claims.iss ?? '');
    if (headers.authorization !== access.token) response.writeHead(401).end();
    else if (origin + url === `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`) {
      response.end(JSON.stringify({ issuer, jwks_uri: `${origin}/keys` }));
    } else if (url === '/keys' || origin + url === recipe.keys?.url) response.end(keys);
    else response.writeHead(404).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const origin = `https://127.0.0.1:${server.address().port}`;
  const local = (value) => JSON.parse(JSON.stringify(value).replaceAll('https://', `${origin}/`));

  const mounted = yaml
    .replaceAll('/var/run/secrets/kubernetes.io/serviceaccount/', '')
    .replace(/\$\{file:.*?\}/, hmac.secret);
  const recipe = local(parse(mounted));
  if (!recipe.keys?.secret) recipe.keys = { ca: 'ca.crt', ...recipe.keys };
  const token = (change = {}) =>
    (recipe.keys.secret ? hmac : rsa).sign(
      local({ exp: nowInSeconds() + 600, ...claims, ...change }),
      SHAPES[name].header,
    );
  return { recipe, token, access, files: { 'ca.crt': pki().root.cert, token: 'first\n' } };
}

describe.skipIf(lacks('openssl'))('the recipes in docs/guides/issuers.md', () => {
  it('has a token shape for each', () => {
    expect(recipes.map(([name]) => name)).toEqual(Object.keys(SHAPES));
  });

  it.each(recipes)('%s', async (name, yaml) => {
    const { identity, accepted = [], refused } = SHAPES[name];
    const { recipe, token, files } = await standIn(name, yaml);
    const postern = await harness({ users: recipe }, files);
    expect(await postern.findings()).toEqual([]);
    for (const change of [{}, ...accepted])
      expect(await postern.ask({ token: token(change) })).toMatchObject(identity);
    for (const change of refused)
      expect(await postern.outcome({ token: token(change) })).toBe('invalid_token');
  });

  const kubernetes = recipes.find(([name]) => name.startsWith('Kubernetes'));

  it.each(['ca', 'tokenFile'])('names keys.%s when the cluster needs it', async (setting) => {
    const { recipe, token, files } = await standIn(...kubernetes);
    const postern = await harness(
      { users: { ...recipe, keys: { ...recipe.keys, [setting]: undefined } } },
      files,
    );
    expect(await postern.ask({ token: token() })).toEqual(
      refusal('unavailable', new RegExp(`set keys.${setting}`)),
    );
  });

  it('fetches with the token that the kubelet wrote last', async () => {
    const { recipe, token, files, access } = await standIn(...kubernetes);
    const postern = await harness({ users: recipe }, files);
    access.token = 'Bearer second';
    postern.folder.write('token', 'second');
    expect(await postern.outcome({ token: token() })).toBe('users');
  });
});
