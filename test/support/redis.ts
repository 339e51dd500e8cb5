import assert from 'node:assert/strict';
import { Child } from './child.js';
import { type Folder, tempFolder } from './folder.js';
import { connects, freePort } from './ports.js';
import { programPath } from './programs.js';

export interface RedisOptions {
  /** They come last, so they win. In a cluster, pass `--cluster-port` a `freePort()`. */
  args?: string[];
  /** The text of a configuration file, which `--sentinel` needs. */
  config?: string;
  port?: number;
}

export class RedisServer {
  readonly port: number;
  readonly url: string;
  readonly folder: Folder = tempFolder();
  readonly #args: string[];
  child!: Child;

  constructor(port: number, { args = [], config }: RedisOptions) {
    this.port = port;
    this.url = `redis://127.0.0.1:${port}`;
    const first = this.folder.write('redis.conf', config ?? 'save ""\n');
    this.#args = [first, '--bind', '127.0.0.1', '--port', String(port), ...args];
  }

  /** Also brings a killed server back, on the same port. Started inside a test, it ends with that test. */
  async start(): Promise<void> {
    assert.ok(!this.child?.running, 'Redis is already running');
    this.child = new Child(programPath('redis-server'), this.#args, { cwd: this.folder.dir });
    await this.child.ready(() => connects(this.port));
  }

  async kill(): Promise<void> {
    await this.child.kill();
  }

  async restart(): Promise<void> {
    await this.kill();
    await this.start();
  }

  /** Connections stay open, and nothing is answered until `thaw`. */
  freeze(): void {
    this.child.signal('SIGSTOP');
  }

  thaw(): void {
    this.child.signal('SIGCONT');
  }
}

export async function startRedis(options: RedisOptions = {}): Promise<RedisServer> {
  const redis = new RedisServer(options.port ?? (await freePort()), options);
  await redis.start();
  return redis;
}
