// The built `postern` command, run as users run it.
import assert from 'node:assert/strict';
import { Child, type ChildOptions, type Finished, run } from './child.js';
import { eventually } from './eventually.js';
import { type Files, type Folder, tempFolder } from './folder.js';
import { parseJson, type Reply, send } from './http-client.js';
import { freePort } from './ports.js';
import { inProject } from './programs.js';

export const POSTERN_BIN = inProject('dist/cli/main.js');

/** YAML text is used as it is. An object gets `version: 1` and `name: shop` unless it has its own. */
export type Config = string | object;
export type LogLine = Record<string, unknown>;

export function writeConfig(folder: Folder, config: Config): string {
  return folder.write(
    'postern.yaml',
    typeof config === 'string' ? config : { version: 1, name: 'shop', ...config },
  );
}

/** Runs one command to its end. `json` is its stdout, if that is JSON. */
export async function runCli(
  args: string[],
  options?: ChildOptions,
): Promise<Finished & Pick<Reply, 'json'>> {
  const finished = await run(process.execPath, [POSTERN_BIN, ...args], options);
  return { ...finished, json: parseJson(finished.stdout) };
}

export interface PosternOptions extends Pick<ChildOptions, 'env' | 'stdout'> {
  /** Written as postern.yaml. Without it, `folder` or `args` must supply one. */
  config?: Config;
  /** Written beside it. */
  files?: Files;
  /** The working directory; a new one by default. */
  folder?: Folder;
  /** Further arguments for `serve`. */
  args?: string[];
  grpcPort?: number;
  /** False returns without waiting for /readyz. */
  waitUntilReady?: boolean;
}

export class Postern extends Child {
  readonly folder: Folder;
  readonly grpcPort: number;
  readonly grpcAddress: string;
  readonly healthUrl: string;
  readonly #env: ChildOptions['env'];

  constructor(folder: Folder, ports: { grpc: number; health: number }, options: PosternOptions) {
    const { args = [], env, stdout } = options;
    const listeners = ['--grpc', `127.0.0.1:${ports.grpc}`, '--health', `127.0.0.1:${ports.health}`];
    super(process.execPath, [POSTERN_BIN, 'serve', ...listeners, ...args], { cwd: folder.dir, env, stdout });
    this.folder = folder;
    this.grpcPort = ports.grpc;
    this.grpcAddress = `127.0.0.1:${ports.grpc}`;
    this.healthUrl = `http://127.0.0.1:${ports.health}`;
    this.#env = env;
  }

  /** Every complete line on stdout so far. Lines trail the replies, so wait with `logged` or `eventually`. */
  logs(): LogLine[] {
    const lines = this.stdout.split('\n').slice(0, -1);
    return lines.map((line) => JSON.parse(line));
  }

  decisions(): LogLine[] {
    return this.logs().filter((line) => line.msg === 'decision');
  }

  /** Waits for a line that has these fields, and returns the newest. */
  logged(fields: LogLine): Promise<LogLine> {
    const fits = (line: LogLine): boolean =>
      Object.entries(fields).every(([key, value]) => line[key] === value);
    return eventually(
      () =>
        this.logs().findLast(fits) ?? assert.fail(`no line has ${JSON.stringify(fields)}:\n${this.output}`),
    );
  }

  /** A request to the health listener. */
  get(path: string): Promise<Reply> {
    return send(this.healthUrl, path);
  }

  async metrics(): Promise<string> {
    return (await this.get('/metrics')).text;
  }

  /** The sum of the metric's series that have these labels; 0 if there are none. */
  async metric(name: string, labels: Record<string, string> = {}): Promise<number> {
    const wanted = Object.entries(labels).map(([label, value]) => `,${label}=${JSON.stringify(value)}`);
    let sum = 0;
    for (const line of (await this.metrics()).split('\n')) {
      const [, series, present = '', value] = /^([\w:]+)(?:\{(.*)\})? (\S+)/.exec(line) ?? [];
      if (series === name && wanted.every((label) => `,${present}`.includes(label))) sum += Number(value);
    }
    return sum;
  }

  /** Replaces postern.yaml. The server notices by itself, so wait for the effect with `eventually`. */
  reconfigure(config: Config): void {
    writeConfig(this.folder, config);
  }

  /** Runs another command with this server's folder and environment. */
  cli(...args: string[]): ReturnType<typeof runCli> {
    return runCli(args, { cwd: this.folder.dir, env: this.#env });
  }
}

export async function startPostern(options: PosternOptions): Promise<Postern> {
  const folder = (options.folder ?? tempFolder()).writeAll(options.files ?? {});
  if (options.config !== undefined) writeConfig(folder, options.config);
  const ports = { grpc: options.grpcPort ?? (await freePort()), health: await freePort() };
  const postern = new Postern(folder, ports, options);
  if (options.waitUntilReady !== false) {
    await postern.ready(async () => assert.equal((await postern.get('/readyz')).status, 200));
  }
  return postern;
}
