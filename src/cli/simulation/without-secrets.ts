// Takes out of a configuration what only reaches stores, issuers and keys, before its ${…} are filled in.
import { generateKeyPairSync } from 'node:crypto';
import { isMap } from '../../common/values.js';
import { CLIENT_TLS_KEYS } from '../../config/client-tls.js';
import type { Layer } from '../../config/findings.js';
import { type OpenedFile, Reading } from '../../config/reading.js';
import { Setting } from '../../config/setting.js';

type Values = Record<string, unknown>;

const UNUSED_SECTIONS = ['server', 'counters', 'records', 'audit', 'anomalies', 'api', 'encryption'];
const VERIFICATION_KEYS = [
  'keys',
  'algorithms',
  'url',
  'clientId',
  'clientSecret',
  'clientAuthentication',
  'privateKey',
  'privateKeyId',
  'sessionKeys',
  'file',
  ...CLIENT_TLS_KEYS,
];
const AUTHORIZER_CALL_KEYS = ['url', 'headers', 'model', 'cache', ...CLIENT_TLS_KEYS];
const PATH_PARAMETER = /(?<!\$)\{(?:\*\*)?[\w-]+\}/g;

/** Nothing is ever started or asked, so this name is never looked up. */
export const UNUSED_URL = 'https://unused.invalid';

const PLACEHOLDERS: Readonly<Record<string, Values>> = {
  jwt: { keys: { url: UNUSED_URL } },
  oidc: { clientId: 'unused', clientSecret: 'unused', sessionKeys: Buffer.alloc(32).toString('base64') },
  introspection: { url: UNUSED_URL, clientId: 'unused', clientSecret: 'unused' },
};

function without(value: unknown, keys: readonly string[]): unknown {
  if (!isMap(value)) return value;
  return Object.fromEntries(Object.entries(value).filter(([key]) => !keys.includes(key)));
}

/** A copy with `change` made to each value, or to those that `keys` name. YAML aliases share values. */
function changed(value: unknown, change: (inner: unknown) => unknown, ...keys: string[]): unknown {
  if (!isMap(value)) return value;
  const applies = (key: string): boolean => keys.length === 0 || keys.includes(key);
  return Object.fromEntries(
    Object.entries(value).map(([key, inner]) => [key, applies(key) ? change(inner) : inner]),
  );
}

/** Only the parameters that a URL takes can change a decision. */
function urlWithoutVariables(url: unknown): unknown {
  if (typeof url !== 'string' || !url.includes('${')) return url;
  return [UNUSED_URL, ...(url.match(PATH_PARAMETER) ?? [])].join('/');
}

/** A login's `clientId` is the audience of its ID tokens, and chooses their roles. */
function authenticatorWithoutSecrets(definition: unknown): unknown {
  const isLogin = isMap(definition) && definition.type === 'oidc';
  return without(
    definition,
    VERIFICATION_KEYS.filter((key) => !isLogin || key !== 'clientId'),
  );
}

function routesWithoutSecrets(route: unknown): unknown {
  if (Array.isArray(route)) return route.map(routesWithoutSecrets);
  const own = changed(
    route,
    (resource) => changed(without(resource, ['headers', ...CLIENT_TLS_KEYS]), urlWithoutVariables, 'url'),
    'resource',
  );
  return changed(own, routesWithoutSecrets, 'routes');
}

export class ReadingWithoutSecrets extends Reading {
  /** The `api.require` that was taken out. */
  apiRequire: unknown;
  readonly #runsPlugins: boolean;

  constructor(runsPlugins: boolean) {
    super();
    this.#runsPlugins = runsPlugins;
  }

  override async open(name: string): Promise<OpenedFile | undefined> {
    const layer = await super.open(name);
    if (!layer) return undefined;
    const eachWithout = (keys: readonly string[]) => (section: unknown) =>
      changed(section, (definition) => without(definition, keys));
    if (isMap(layer.value) && isMap(layer.value.api))
      this.apiRequire = layer.value.api.require ?? this.apiRequire;
    let value = without(layer.value, UNUSED_SECTIONS);
    value = changed(value, (section) => changed(section, authenticatorWithoutSecrets), 'authenticators');
    value = changed(value, eachWithout(AUTHORIZER_CALL_KEYS), 'authorizers');
    value = changed(value, (signing) => without(signing, ['keys']), 'signing');
    value = changed(value, routesWithoutSecrets, 'defaults', 'routes');
    if (!this.#runsPlugins) value = changed(value, eachWithout(['options']), 'plugins');
    return { ...layer, value };
  }
}

function throwawayKey(): string {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/** Fills the gaps that ReadingWithoutSecrets left, once the files are merged and each authenticator has a type. */
export function withPlaceholders(root: Setting, reading: Reading): Setting {
  const authenticators = root.at('authenticators').entries();
  const placeholders = authenticators.flatMap(([name, definition]) => {
    const placeholder = PLACEHOLDERS[String(definition.at('type').value)];
    return placeholder ? [[name, placeholder] as const] : [];
  });
  const authorizers = root
    .at('authorizers')
    .entries()
    .map(([name]) => [name, { url: UNUSED_URL }]);
  const value = {
    authorizers: authorizers.length > 0 ? Object.fromEntries(authorizers) : undefined,
    // For API keys, whose files were taken out. It is never opened.
    records: { url: 'sqlite:unused.db' },
    authenticators: placeholders.length > 0 ? Object.fromEntries(placeholders) : undefined,
    signing: isMap(root.at('signing').value) ? { keys: throwawayKey() } : undefined,
  };
  const layer: Layer = { file: { name: 'placeholders', locate: async () => [] }, path: [], value };
  // Beneath the user's files, so that an error is reported in those.
  return new Setting([layer], layer, reading).overlaidWith(root);
}
