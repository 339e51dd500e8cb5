import { parentPort, workerData } from 'node:worker_threads';
import { UsageError } from '../../common/errors.js';
import { type FileJobReply, runHere } from './file-thread.js';

const reply: FileJobReply = await runHere(workerData).then(
  (result) => ({ result }),
  (error: unknown) => {
    if (error instanceof UsageError) return { problem: error.message };
    throw error;
  },
);
parentPort?.postMessage(reply);
