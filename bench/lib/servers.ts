// Starts servers on a core of their own, and reads what they use from /proc.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { openSync, readdirSync, readFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { Child, type ChildOptions } from '../../test/support/child.js';
import { type Files, type Folder, tempFolder } from '../../test/support/folder.js';
import { send } from '../../test/support/http-client.js';
import { connects, freePort } from '../../test/support/ports.js';
import { writeConfig } from '../../test/support/postern.js';
import { inProject } from '../../test/support/programs.js';
import { type Build, thisBuild } from './builds.js';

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
  return `Node ${execFileSync(thisBuild().node, ['--version']).toString().trim()}, ${cpus().length} × ${cpus()[0].model}`;
}

async function startPinned(
  { node, flags, main, env }: Build,
  args: string[],
  port: number,
  options: ChildOptions = {},
): Promise<Started> {
  const start = performance.now();
  const child = new Child('taskset', ['--cpu-list', '0', node, ...flags, main, ...args], {
    ...options,
    env: { ...env, ...options.env },
  });
  const accepts = () =>
    connects(port).then(
      () => true,
      () => false,
    );
  while (!(await accepts())) {
    if (!child.running || performance.now() - start > START_LIMIT_MS)
      throw new Error(`${main} did not start: ${child.output}`);
    await sleep(2);
  }
  return {
    child,
    address: `127.0.0.1:${port}`,
    pid: child.process.pid as number,
    startMs: performance.now() - start,
  };
}

export async function startFloor(build = thisBuild()): Promise<Started> {
  const port = await freePort();
  return startPinned({ ...build, main: inProject('bench/floor.js') }, [`127.0.0.1:${port}`], port);
}

export interface Setup {
  config: object | string;
  files?: Files;
  env?: Record<string, string>;
  build?: Build;
}

/** `postern serve`, once it is ready. Its log goes to `log.jsonl` in its folder, unless `log` names another file. */
export async function servePostern(
  { config, files, env, build = thisBuild() }: Setup,
  log?: string,
): Promise<Started & { folder: Folder; healthUrl: string }> {
  const folder = tempFolder(files);
  writeConfig(folder, config);
  const [port, health] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const args = ['serve', '--grpc', `127.0.0.1:${port}`, '--health', health];
  const stdout = openSync(log ?? folder.path('log.jsonl'), 'w');
  const started = await startPinned(build, args, port, { cwd: folder.dir, env, stdout });
  const healthUrl = `http://${health}`;
  await started.child.ready(async () => assert.equal((await send(healthUrl, '/readyz')).status, 200));
  return { ...started, folder, healthUrl };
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
