// Starts servers on a core of their own, and reads what they use from /proc.
import { execFileSync } from 'node:child_process';
import { openSync, readdirSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { Child } from '../../test/support/child.js';
import { type Files, type Folder, tempFolder } from '../../test/support/folder.js';
import { connects, freePort } from '../../test/support/ports.js';
import { POSTERN_BIN, writeConfig } from '../../test/support/postern.js';
import { inProject } from '../../test/support/programs.js';

/** The servers' Node, which may be another version than the one that runs the benchmark. */
const NODE = process.env.BENCH_NODE ?? process.execPath;
const START_LIMIT_MS = 120_000;

export interface Server {
  address: string;
  pid: number;
}

export interface Started extends Server {
  child: Child;
  /** From the start of the process until its port accepts. */
  startMs: number;
}

/** Moves this process, and whatever it starts unpinned, off the servers' core. Describes the machine. */
export function leaveFirstCore(): string {
  if (process.platform !== 'linux' || cpus().length < 2)
    throw new Error('the benchmarks need Linux and two cores');
  execFileSync('taskset', [
    '--all-tasks',
    '--cpu-list',
    '--pid',
    `1-${cpus().length - 1}`,
    String(process.pid),
  ]);
  return `Node ${execFileSync(NODE, ['--version']).toString().trim()}, ${cpus().length} × ${cpus()[0].model}`;
}

async function startPinned(args: string[], port: number, options = {}): Promise<Started> {
  const start = performance.now();
  const child = new Child('taskset', ['--cpu-list', '0', NODE, ...args], options);
  const accepts = () =>
    connects(port).then(
      () => true,
      () => false,
    );
  while (!(await accepts())) {
    if (!child.running || performance.now() - start > START_LIMIT_MS)
      throw new Error(`${args} did not start: ${child.output}`);
    await sleep(2);
  }
  return {
    child,
    address: `127.0.0.1:${port}`,
    pid: child.process.pid as number,
    startMs: performance.now() - start,
  };
}

export async function startFloor(): Promise<Started> {
  const port = await freePort();
  return startPinned([inProject('bench/floor.js'), `127.0.0.1:${port}`], port);
}

export interface Setup {
  config: object | string;
  files?: Files;
  env?: Record<string, string>;
}

/** `postern serve` with no Node flags. Its log goes to `log.jsonl` in its folder, unless `log` names another file. */
export async function servePostern(
  { config, files, env }: Setup,
  log?: string,
): Promise<Started & { folder: Folder; healthUrl: string }> {
  const folder = tempFolder(files);
  writeConfig(folder, config);
  const [port, health] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const args = [POSTERN_BIN, 'serve', '--grpc', `127.0.0.1:${port}`, '--health', health];
  const stdout = openSync(log ?? folder.path('log.jsonl'), 'w');
  return {
    ...(await startPinned(args, port, { cwd: folder.dir, env, stdout })),
    folder,
    healthUrl: `http://${health}`,
  };
}

/** User and system time of all the process's threads. */
export function cpuMicroseconds(pid: number): number {
  const nanoseconds = (task: string) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8'), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + nanoseconds(task) / 1000, 0);
}

/** In units of 2^20 bytes, as `top` and Kubernetes count. `RssFile` is the part that is mapped from files. */
export function residentMegabytes(pid: number, part: 'VmRSS' | 'RssFile' = 'VmRSS'): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`${part}:\\s+(\\d+)`).exec(status)?.[1]) / 1024;
}
