import { hash } from 'node:crypto';
import { isIP } from 'node:net';
import { type ConnectionOptions, createSecureContext, type SecureContext } from 'node:tls';
import { Cluster, Redis, type RedisOptions } from 'ioredis';
import { messageOf } from '../../../common/errors.js';
import { systemAuthorities } from '../../../common/system-authorities.js';
import type { RedisTarget } from '../target.js';
import { OPERATION, type Operation, type OperationReply, type ScriptReply } from './script.js';

const CONNECT_TIMEOUT_MS = 2000;
const DISCOVERY_TIMEOUT_MS = 1000;
const KEEP_ALIVE_MS = 10_000;

interface WithScript {
  count(keyCount: number, keys: readonly string[], deadline: number, batch: string): Promise<ScriptReply>;
}

const contexts = new WeakMap<RedisTarget, SecureContext>();

/** The context is kept, since parsing the system's authorities at each attempt would hold up requests. */
function tlsOf(target: RedisTarget): ConnectionOptions | undefined {
  if (!target.tls) return undefined;
  const { ca, cert, key, servername } = target.tls;
  const secureContext =
    contexts.get(target) ?? createSecureContext({ ca: ca ?? systemAuthorities(), cert, key });
  contexts.set(target, secureContext);
  return { secureContext, servername };
}

function createClient(target: RedisTarget, attempt: number): Redis | Cluster {
  const { kind, sentinel } = target;
  const tls = tlsOf(target);
  // Each attempt starts at another node, so that a silent one cannot hold up them all.
  const first = attempt % target.nodes.length;
  const nodes = [...target.nodes.slice(first), ...target.nodes.slice(0, first)].map((node) => ({ ...node }));
  // The client must never hold a command back, send one twice or reconnect: the link replaces it instead.
  const once = { lazyConnect: true, enableOfflineQueue: false, enableReadyCheck: false };
  const options = {
    username: target.username,
    password: target.password,
    tls,
    protocol: 2,
    connectionName: 'postern',
    disableClientInfo: true,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    connectTimeout: CONNECT_TIMEOUT_MS,
    disconnectTimeout: 0,
    keepAlive: KEEP_ALIVE_MS,
  } satisfies RedisOptions;

  if (kind === 'cluster') {
    return new Cluster(nodes, {
      ...once,
      redisOptions: { ...options, enableReadyCheck: false },
      clusterRetryStrategy: () => null,
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      retryDelayOnTryAgain: 5,
      maxRedirections: 4,
      slotsRefreshTimeout: DISCOVERY_TIMEOUT_MS,
      // Certificates hold names, not the addresses that ioredis would put in their place.
      dnsLookup: (host, done) => done(null, host),
    });
  }
  const single = { ...options, ...once, db: target.database, retryStrategy: () => null };
  if (!sentinel) {
    const host = nodes[0]?.host ?? '';
    const servername = tls?.servername ?? (isIP(host) ? undefined : host);
    return new Redis({ ...single, ...nodes[0], tls: tls && { ...tls, servername } });
  }
  return new Redis({
    ...single,
    name: sentinel.master,
    sentinels: nodes,
    sentinelUsername: sentinel.username,
    sentinelPassword: sentinel.password,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
    sentinelCommandTimeout: DISCOVERY_TIMEOUT_MS,
    sentinelRetryStrategy: () => null,
    // A master that has been replaced goes on taking writes for some seconds.
    failoverDetector: true,
  });
}

/** The states in which a server takes no write. Inside a script, they stand in the middle of the message. */
const OUT_OF_SERVICE = /\b(READONLY|OOM|MISCONF|NOREPLICAS|MASTERDOWN|CLUSTERDOWN|LOADING|BUSY|NOAUTH)\b/;
/** While a slot moves, ioredis gives up on a call with the last redirection that it got. */
const REFUSAL = /^(ERR|NOPERM|WRONGTYPE) |\b(TRYAGAIN|MOVED|ASK) /;

/** Whether Redis refused only this call, as for a missing ACL right or while the keys' slot moves. */
export function isRefusal(error: unknown): boolean {
  const message = messageOf(error);
  return REFUSAL.test(message) && !OUT_OF_SERVICE.test(message);
}

/** One connection to a server, a master or a cluster, used until it first fails. */
export class Connection {
  readonly #client: (Redis | Cluster) & WithScript;
  /** What ioredis reported on the side, which says more than its "Connection is closed". */
  #cause: Error | undefined;
  /** Added to `performance.now()`, it gives Redis's time or a little later. */
  #clockOffset: number | undefined;

  constructor(target: RedisTarget, script: string, attempt: number, onLost: (cause: Error) => void) {
    const client = createClient(target, attempt);
    client.defineCommand('count', { lua: script });
    for (const event of ['error', 'node error']) {
      client.on(event, (error: Error) => {
        this.#cause ??= error;
      });
    }
    client.once('end', () => onLost(this.#cause ?? new Error('the connection was closed')));
    this.#client = client as typeof client & WithScript;
  }

  async open(): Promise<void> {
    try {
      await this.#client.connect();
    } catch (error) {
      throw this.#cause ?? error;
    }
    // ioredis only reports a database that cannot be selected, and goes on with database 0.
    if (this.#cause && !this.#client.isCluster) throw this.#cause;
    this.#cause = undefined;
  }

  /** Gives a reply for each operation; or undefined, with nothing done, if Redis came to them after `withinMs`. */
  async run(
    keys: readonly string[],
    operations: readonly Operation[],
    withinMs?: number,
  ): Promise<OperationReply[] | undefined> {
    const batch = JSON.stringify(operations);
    const sentAt = performance.now();
    const deadline =
      withinMs === undefined || this.#clockOffset === undefined ? 0 : sentAt + this.#clockOffset + withinMs;
    const [now, ...replies] = await this.#client.count(keys.length, keys, Math.ceil(deadline), batch);
    this.#clockOffset = now + 1 - sentAt;
    const outage = replies.find((reply) => typeof reply === 'string' && OUT_OF_SERVICE.test(reply));
    if (outage) throw new Error(String(outage));
    return replies.length > 0 ? replies : undefined;
  }

  /** Rejects unless the server takes a write. */
  async probe(key: string): Promise<void> {
    const [reply] = (await this.run([key], [[OPERATION.probe]])) ?? [];
    if (typeof reply === 'string') throw new Error(reply);
  }

  async evaluate(lua: string, keys: readonly string[], argument: string): Promise<unknown> {
    try {
      return await this.#client.evalsha(hash('sha1', lua), keys.length, ...keys, argument);
    } catch (error) {
      if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
      return this.#client.eval(lua, keys.length, ...keys, argument);
    }
  }

  close(): void {
    this.#client.disconnect();
  }
}
