// What a configuration needs of the proxy.
import { parseDuration } from '../../common/quantities.js';
import type { Setting } from '../../config/setting.js';
import { carrierOf } from '../../core/credential-places.js';
import { readsMessages } from '../../stages/mcp/index.js';
import { XFCC } from '../../stages/routing/peer.js';
import { loadForSimulation } from '../simulation/load.js';

/** `body`, `certificate` and `accessLog` name the setting that needs each, if one does. */
export interface Needs {
  readonly body: string | undefined;
  /** Whether an issuer may post logouts, which are in the body. */
  readonly login: boolean;
  readonly certificate: string | undefined;
  readonly accessLog: string | undefined;
  readonly longestWait: { readonly setting: string; readonly ms: number } | undefined;
  /** The request headers that decisions depend on. */
  readonly headers: readonly string[];
  readonly peer: boolean;
  readonly trustsXfcc: boolean;
  readonly enforce: boolean;
}

const isOn = (setting: Setting): boolean => setting.present && setting.value !== false;

/** The groups and routes under `parent`, at any depth. */
function levelsUnder(parent: Setting): Setting[] {
  return parent
    .at('routes')
    .items()
    .flatMap((level) => [level, ...levelsUnder(level)]);
}

function inspect(root: Setting): Omit<Needs, 'peer' | 'trustsXfcc' | 'enforce'> {
  const levels = [root.at('defaults'), ...levelsUnder(root)];
  const each = (section: string, ...keys: string[]): { setting: string; value: unknown }[] =>
    root
      .at(section)
      .entries()
      .map(([name, definition]) => ({
        setting: [section, name, ...keys].join('.'),
        value: keys.reduce((inner, key) => inner.at(key), definition).value,
      }));
  const hasSchema = levels.some((level) => isOn(level.at('input').at('schema')));
  const readsMcp = levels.some((level) => readsMessages(level.at('mcp')));
  const bindings = each('authenticators', 'binding');
  const login = each('authenticators', 'type').some(({ value }) => value === 'oidc');
  const waits = [
    ...each('limits', 'queue', 'maxWait'),
    ...each('authenticators', 'timeout'),
    ...each('authorizers', 'timeout'),
    ...each('plugins', 'timeout'),
    ...levels.map((level) => ({
      setting: 'resource.timeout',
      value: level.at('resource').at('timeout').value,
    })),
  ].flatMap(({ setting, value }) =>
    typeof value === 'string' ? { setting, ms: parseDuration(value) ?? 0 } : [],
  );
  return {
    body: hasSchema ? 'input.schema' : readsMcp ? 'mcp' : undefined,
    login,
    certificate: (
      each('authenticators', 'thumbprints').find(({ value }) => value) ??
      bindings.find(({ value }) => value === 'certificate')
    )?.setting,
    accessLog: each('limits', 'algorithm').find(({ value }) => value === 'concurrency')?.setting,
    longestWait: waits.sort((a, b) => b.ms - a.ms)[0],
    headers: [
      ...(bindings.some(({ value }) => value === 'dpop') ? ['dpop'] : []),
      ...(root.has('trustedProxies') ? ['x-forwarded-for', 'x-forwarded-proto'] : []),
      ...(levels.some((level) => isOn(level.at('cors')) || level.has('mcp')) ? ['origin'] : []),
      ...(login ? ['accept', 'origin', 'sec-fetch-mode', 'sec-fetch-site'] : []),
      ...(readsMcp
        ? ['content-length', 'content-type', 'content-encoding', 'upgrade', 'mcp-method', 'mcp-name']
        : []),
    ],
  };
}

/** It needs none of the configuration's secrets, and opens no store. */
export async function readNeeds(files: readonly string[]): Promise<Needs> {
  const configuration = await loadForSimulation(files, { runsPlugins: false, inspect });
  await configuration.close();
  const { facts, authenticators, policies, readsPeer, withPeer, enforce } = configuration;
  const carriers = authenticators.locations.map(({ source }) => carrierOf(source));
  const headers = [
    ...carriers.filter((carrier) => carrier.in === 'headers').map(({ name }) => name),
    ...(policies.reads.headers === 'any' ? [] : policies.reads.headers),
    ...facts.headers,
    ...(withPeer ? [XFCC] : []),
  ];
  return {
    ...facts,
    headers: [...new Set(headers)],
    peer: readsPeer,
    trustsXfcc: withPeer !== undefined,
    enforce,
  };
}
