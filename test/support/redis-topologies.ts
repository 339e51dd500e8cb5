import assert from 'node:assert/strict';
import { Redis, type RedisOptions } from 'ioredis';
import { eventually } from './eventually.js';
import { pki } from './pki.js';
import { freePort } from './ports.js';
import { type RedisServer, type RedisOptions as ServerOptions, startRedis } from './redis.js';

const CLUSTER_SLOTS = 16_384;

/** Sends one command on a connection of its own. */
export async function ask(
  port: number,
  command: (string | number)[],
  options: RedisOptions = {},
): Promise<unknown> {
  const client = new Redis({ host: '127.0.0.1', port, protocol: 2, retryStrategy: () => null, ...options });
  client.on('error', () => {});
  try {
    return await client.call(String(command[0]), command.slice(1));
  } finally {
    client.disconnect();
  }
}

async function untilInfoHas(port: number, command: string[], pattern: RegExp): Promise<void> {
  await eventually(async () => assert.match(String(await ask(port, command)), pattern));
}

/** Speaks only TLS, and asks for a client certificate. */
export async function startTlsRedis({ args = [], config }: ServerOptions = {}): Promise<RedisServer> {
  const port = await freePort();
  const { certFile, keyFile } = pki().server();
  const files = [
    '--tls-cert-file',
    certFile,
    '--tls-key-file',
    keyFile,
    '--tls-ca-cert-file',
    pki().root.certFile,
  ];
  return startRedis({ port, config, args: ['--port', '0', '--tls-port', String(port), ...files, ...args] });
}

export async function startReplicaOf(master: RedisServer): Promise<RedisServer> {
  await ask(master.port, ['config', 'set', 'repl-diskless-sync-delay', 0]);
  const replica = await startRedis({ args: ['--replicaof', '127.0.0.1', String(master.port)] });
  await untilInfoHas(replica.port, ['info', 'replication'], /master_link_status:up/);
  return replica;
}

/** A master named `main`, its replica, and one sentinel that can fail over by itself. */
export async function startSentinel(): Promise<Record<'master' | 'replica' | 'sentinel', RedisServer>> {
  const master = await startRedis();
  const replica = await startReplicaOf(master);
  const config = [
    `sentinel monitor main 127.0.0.1 ${master.port} 1`,
    'sentinel down-after-milliseconds main 1000',
    'sentinel failover-timeout main 2000',
  ].join('\n');
  const sentinel = await startRedis({ config, args: ['--sentinel'] });
  await untilInfoHas(sentinel.port, ['sentinel', 'replicas', 'main'], /master-link-status,ok/);
  return { master, replica, sentinel };
}

/** Three masters. */
export async function startCluster(): Promise<RedisServer[]> {
  const share = Math.ceil(CLUSTER_SLOTS / 3);
  const nodes: RedisServer[] = [];
  for (let index = 0; index < 3; index++) {
    const busPort = await freePort();
    const node = await startRedis({ args: ['--cluster-enabled', 'yes', '--cluster-port', String(busPort)] });
    const last = Math.min(CLUSTER_SLOTS, (index + 1) * share) - 1;
    await ask(node.port, ['cluster', 'addslotsrange', index * share, last]);
    await ask(node.port, ['cluster', 'set-config-epoch', index + 1]);
    for (const other of nodes) await ask(other.port, ['cluster', 'meet', '127.0.0.1', node.port, busPort]);
    nodes.push(node);
  }
  for (const { port } of nodes) await untilInfoHas(port, ['cluster', 'info'], /cluster_state:ok/);
  return nodes;
}
