import { createSecretKey } from 'node:crypto';
import { messageOf } from '../../../common/errors.js';
import { HMAC_ALGORITHMS, PUBLIC_KEY_ALGORITHMS } from '../../../common/jwk.js';
import type { Build } from '../../../config/build.js';
import { CLIENT_TLS_KEYS, type ClientTls, compileClientTls } from '../../../config/client-tls.js';
import { warnOfPlainHttp } from '../../../config/outside-url.js';
import { httpUrl } from '../../../config/schemas.js';
import type { Setting } from '../../../config/setting.js';
import { unavailable } from '../authenticator.js';
import type { JwtSettings } from '../schema.js';
import { type KeySource, keyFetcher } from './fetcher.js';
import { type KeySet, type Signer, VerificationKey } from './key.js';
import { MAX_KEY_SET_BYTES, NoKeysError, parseKeys } from './parse.js';
import { RemoteKeySet } from './remote.js';

const DEFAULT_REFRESH_MS = 300_000;
const DEFAULT_MAX_STALE_MS = 86_400_000;
const MIN_SECRET_BYTES = 32;
const MIN_DISTINCT_SECRET_BYTES = 8;

const ORIGINS = ['url', 'file', 'secret'] as const;
const ONLY_FOR_FETCHING = [...CLIENT_TLS_KEYS, 'tokenFile', 'refresh', 'maxStale'] as const;

const EMPTY_KEY_SET: KeySet = {
  algorithms: [...HMAC_ALGORITHMS, ...PUBLIC_KEY_ALGORITHMS],
  signers: [],
  current: () => unavailable('keys.file lists no key'),
};

function fixedKeySet(keys: readonly VerificationKey[]): KeySet {
  if (keys.length === 0) return EMPTY_KEY_SET;
  return {
    algorithms: [...new Set(keys.flatMap(({ algorithms }) => algorithms))],
    signers: keys.filter((key): key is Signer => key.privateKey !== undefined),
    current: () => keys,
  };
}

function secretKeys(setting: Setting, secret: string): readonly VerificationKey[] | undefined {
  if (secret.includes('-----BEGIN') || /^\s*\{\s*"(keys|kty)"/.test(secret)) {
    return setting.mistake('is a key, not a shared secret; name its file in keys.file');
  }
  return [new VerificationKey(createSecretKey(secret, 'utf8'))];
}

function fileKeys(setting: Setting, file: string): readonly VerificationKey[] | undefined {
  const text = setting.readFile(file, MAX_KEY_SET_BYTES);
  try {
    return text === undefined ? undefined : parseKeys(text, { published: false }).keys;
  } catch (error) {
    // An error would stop the reload, and so keep the withdrawn keys in use.
    if (error instanceof NoKeysError && error.isEmpty) {
      setting.warn(`${file} lists no key, so every token is refused`);
      return [];
    }
    return setting.mistake(`cannot use ${file}: ${messageOf(error)}`);
  }
}

function isWeakSecret({ privateKey }: VerificationKey): boolean {
  if (privateKey?.type !== 'secret') return false;
  const bytes = privateKey.export();
  return bytes.length < MIN_SECRET_BYTES || new Set(bytes).size < MIN_DISTINCT_SECRET_BYTES;
}

function keepFixed(
  setting: Setting,
  keys: readonly VerificationKey[] | undefined,
  build: Build,
): KeySet | undefined {
  if (!keys) return undefined;
  if (keys.some(isWeakSecret)) {
    setting.warn(
      `the secret is weak, and can be guessed from any one token; use at least ${MIN_SECRET_BYTES} random bytes`,
    );
  }
  const identity = keys.map(({ fingerprint, privateKey }) => [fingerprint, privateKey !== undefined]);
  return build.keep(['fixed keys', identity], () => fixedKeySet(keys));
}

function discoveryUrl(issuer: string): string {
  return `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
}

function sourceOf(
  { issuer, keys = {} }: JwtSettings,
  definition: Setting,
  build: Build,
): KeySource | undefined {
  const setting = definition.at('keys');
  const access = {
    tls: compileClientTls(setting, build),
    tokenFile: keys.tokenFile && setting.at('tokenFile').resolvePath(keys.tokenFile),
  };
  if (keys.url !== undefined) {
    warnOfPlainHttp(setting.at('url'), keys.url);
    return { url: keys.url, ...access };
  }
  const issuers = issuer || [];
  const base = issuers.find((spelling) => httpUrl.safeParse(spelling).success);
  if (base === undefined) {
    return definition
      .at('issuer')
      .mistake('is not a URL to discover keys from; set keys.url, keys.file or keys.secret');
  }
  warnOfPlainHttp(definition.at('issuer'), base);
  return { url: discoveryUrl(base), issuers, ...access };
}

export function compileKeySet(
  authenticator: string,
  settings: JwtSettings,
  definition: Setting,
  build: Build,
): KeySet | undefined {
  const setting = definition.at('keys');
  // Its error is reported; going on would add false ones about discovery.
  if (setting.present && !settings.keys) return undefined;
  const { keys = {} } = settings;
  const origins = ORIGINS.filter((origin) => keys[origin] !== undefined);
  if (origins.length > 1) return setting.mistake(`has ${origins.join(' and ')}; choose one`);
  for (const key of keys.secret === undefined && keys.file === undefined ? [] : ONLY_FOR_FETCHING) {
    if (setting.has(key)) setting.at(key).keyMistake('applies only to keys that are fetched');
  }
  if (keys.secret !== undefined)
    return keepFixed(setting.at('secret'), secretKeys(setting.at('secret'), keys.secret), build);
  if (keys.file !== undefined)
    return keepFixed(setting.at('file'), fileKeys(setting.at('file'), keys.file), build);

  const source = sourceOf(settings, definition, build);
  return source && fetchedKeySet(authenticator, source, keys, build);
}

export function loginKeySet(
  authenticator: string,
  issuer: string,
  tls: ClientTls | undefined,
  build: Build,
): KeySet {
  return fetchedKeySet(
    authenticator,
    { url: discoveryUrl(issuer), issuers: [issuer], tls, tokenFile: undefined, forLogin: true },
    {},
    build,
  );
}

function fetchedKeySet(
  authenticator: string,
  source: KeySource,
  keys: NonNullable<JwtSettings['keys']>,
  build: Build,
): KeySet {
  const { refresh: refreshMs = DEFAULT_REFRESH_MS, maxStale: maxStaleMs = DEFAULT_MAX_STALE_MS } = keys;
  const { clock, log, metrics } = build;
  const fetches = metrics.counter('postern_key_fetches_total', "Fetches of an issuer's keys.", [
    'authenticator',
    'result',
  ]);
  const fetchKeys = keyFetcher(source, clock, maxStaleMs);
  return build.keep(
    ['fetched keys', authenticator, source, refreshMs, maxStaleMs],
    () => new RemoteKeySet({ authenticator, fetchKeys, refreshMs, maxStaleMs, clock, log, fetches }),
  );
}
