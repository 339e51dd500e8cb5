import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { systemCodeOf } from '../common/errors.js';
import { packageFile } from '../common/package-files.js';
import { locatePlaces, type ParsedDocument, parseDocumentText } from './documents.js';
import type { Place, Position } from './findings.js';

/** Below this a file parses in less time than a worker takes to start. */
const OFF_THREAD_LENGTH = 32 * 1024;
const YOUNG_GENERATION_MB = 12;

const OUT_OF_MEMORY: ParsedDocument = {
  value: undefined,
  errors: [
    {
      line: 1,
      column: 1,
      message: 'the file is too large for the heap limit; raise --max-old-space-size in NODE_OPTIONS',
    },
  ],
};

export interface Parser {
  readonly parse: () => Promise<ParsedDocument>;
  readonly locate: (places: readonly Place[]) => Promise<Position[]>;
}

/** With `places` the worker locates them; without, it parses. */
export interface ParserJob {
  readonly text: string;
  readonly places?: readonly Place[];
}

async function inWorker<Result>(job: ParserJob, ifOutOfMemory: Result): Promise<Result> {
  const worker = new Worker(packageFile('dist/settings/parser-worker.js'), {
    workerData: job,
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
  });
  try {
    return (await once(worker, 'message'))[0] as Result;
  } catch (error) {
    if (systemCodeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY') return ifOutOfMemory;
    throw error;
  }
}

/** A large file goes to a worker: a server then answers meanwhile, and running out of memory is only a mistake. */
export function parserFor(text: string): Parser {
  if (text.length >= OFF_THREAD_LENGTH) {
    return {
      parse: () => inWorker({ text }, OUT_OF_MEMORY),
      locate: (places) => inWorker({ text, places }, []),
    };
  }
  return { parse: async () => parseDocumentText(text), locate: async (places) => locatePlaces(text, places) };
}
