import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../../common/errors.js';
import type { Setting } from '../../config/setting.js';
import { type CountersSettings, countersSchema, type RedisAddress } from './schema.js';

const DEFAULT_TIMEOUT_MS = 50;

interface Login {
  readonly username: string | undefined;
  readonly password: string | undefined;
}

type Tls = Readonly<Record<'ca' | 'cert' | 'key' | 'servername', string | undefined>>;

/** How to reach Redis. Plain data, so that a reload can tell whether it changed. */
export interface RedisTarget extends Login {
  readonly kind: 'standalone' | 'cluster' | 'sentinel';
  readonly nodes: readonly { readonly host: string; readonly port: number }[];
  readonly database: number;
  readonly sentinel: (Login & { readonly master: string }) | undefined;
  readonly tls: Tls | undefined;
  readonly timeoutMs: number;
}

function readTls(setting: Setting, written: CountersSettings['tls'] = {}): Tls {
  const [ca, cert, key] = (['ca', 'cert', 'key'] as const).map((part) => {
    const path = written[part];
    return path === undefined ? undefined : setting.at(part).readFile(path);
  });
  if (setting.has('cert') !== setting.has('key')) setting.mistake('`cert` and `key` go together');
  try {
    if (ca !== undefined) new X509Certificate(ca);
    if (cert !== undefined && key !== undefined) createSecureContext({ cert, key });
  } catch (error) {
    setting.mistake(`needs PEM certificates, and the key that fits \`cert\`: ${messageOf(error)}`);
  }
  return { ca, cert, key, servername: written.serverName };
}

function loginOf(written: Partial<Login>, node?: RedisAddress): Login {
  return { username: written.username ?? node?.username, password: written.password ?? node?.password };
}

function checkNodes(setting: Setting, nodes: readonly RedisAddress[]): void {
  const access = nodes.map(({ secure, username, password }) => JSON.stringify([secure, username, password]));
  if (new Set(access).size > 1) setting.mistake('every node needs the same scheme, user and password');
  if (nodes.some(({ database }) => database !== 0)) setting.mistake('a node takes no database number');
}

/** Undefined for memory. */
export function readTarget(setting: Setting): RedisTarget | undefined {
  const written = setting.present ? setting.parse(countersSchema) : undefined;
  if (!written) return undefined;
  const [chosen, ...others] = ['url', 'cluster', 'sentinel'].filter((key) => setting.has(key));
  for (const key of others) setting.at(key).keyMistake(`cannot be combined with \`${chosen}\`; choose one`);

  const { url, cluster, sentinel } = written;
  if (cluster) checkNodes(setting.at('cluster'), cluster);
  if (sentinel) checkNodes(setting.at('sentinel').at('nodes'), sentinel.nodes);
  const nodes = sentinel?.nodes ?? cluster ?? (typeof url === 'object' ? [url] : []);
  const [first] = nodes;
  if (!first) {
    const stray = chosen ? [] : ['username', 'password', 'tls'].filter((key) => setting.has(key));
    for (const key of stray) setting.at(key).keyMistake('needs `url`, `cluster` or `sentinel`');
    return undefined;
  }
  return {
    kind: (sentinel && 'sentinel') ?? (cluster && 'cluster') ?? 'standalone',
    nodes: nodes.map(({ host, port }) => ({ host, port })),
    database: sentinel?.database ?? first.database,
    ...loginOf(written, sentinel ? undefined : first),
    sentinel: sentinel && { master: sentinel.master, ...loginOf(sentinel, first) },
    tls: first.secure || written.tls ? readTls(setting.at('tls'), written.tls) : undefined,
    timeoutMs: written.timeout ?? DEFAULT_TIMEOUT_MS,
  };
}
