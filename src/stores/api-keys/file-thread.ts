import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { systemCodeOf, UsageError } from '../../common/errors.js';
import { packageFile } from '../../common/package-files.js';
import { checkRoomForValues, USE_RECORDS } from '../../config/memory.js';
import { FILE_JOBS } from './file-jobs.js';

/** An edit parses the text three times, which below this holds up no decision for long. */
const OFF_THREAD_LENGTH = 16 * 1024;

type Jobs = typeof FILE_JOBS;

export interface FileJob {
  readonly name: keyof Jobs;
  readonly args: readonly [path: string, text: string, ...unknown[]];
}

/** `problem` is a UsageError's message, since its class would not survive the trip. */
export type FileJobReply = { readonly result: unknown } | { readonly problem: string };

export function runHere({ name, args }: FileJob): Promise<unknown> {
  return Reflect.apply(FILE_JOBS[name], undefined, args);
}

async function runInWorker(job: FileJob): Promise<unknown> {
  checkRoomForValues(job.args[1]);
  const worker = new Worker(packageFile('dist/stores/api-keys/file-worker.js'), { workerData: job });
  const [reply] = (await once(worker, 'message').catch((error: unknown) => {
    if (systemCodeOf(error) !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
    throw new UsageError(`${job.args[0]} is too large for this process's heap; ${USE_RECORDS}`);
  })) as [FileJobReply];
  if ('problem' in reply) throw new UsageError(reply.problem);
  return reply.result;
}

/** Works on a large file in another thread, so that a sidecar goes on deciding while its HTTP API edits one. */
export function runFileJob<Name extends keyof Jobs>(
  name: Name,
  ...args: Parameters<Jobs[Name]>
): ReturnType<Jobs[Name]> {
  const run = args[1].length < OFF_THREAD_LENGTH ? runHere : runInWorker;
  return run({ name, args }) as ReturnType<Jobs[Name]>;
}
