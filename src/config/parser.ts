import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { systemCodeOf, UsageError } from '../common/errors.js';
import { packageFile } from '../common/package-files.js';
import { failedDocument, locatePlaces, type ParsedDocument, parseDocumentText } from './documents.js';
import type { Place, Position } from './findings.js';
import { checkRoomForValues, LARGE_LENGTH } from './memory.js';

const YOUNG_GENERATION_MB = 12;

const OUT_OF_MEMORY = 'the file is too large for the heap limit; raise --max-old-space-size in NODE_OPTIONS';

export interface Parser {
  readonly parse: () => Promise<ParsedDocument>;
  readonly locate: (places: readonly Place[]) => Promise<Position[]>;
}

/** With `places` the worker locates them; without, it parses. */
export interface ParserJob {
  readonly text: string;
  readonly places?: readonly Place[];
}

async function inWorker<Result>(job: ParserJob, refused: (why: string) => Result): Promise<Result> {
  let worker: Worker | undefined;
  try {
    checkRoomForValues(job.text);
    worker = new Worker(packageFile('dist/config/parser-worker.js'), {
      workerData: job,
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
    return (await once(worker, 'message'))[0] as Result;
  } catch (error) {
    if (error instanceof UsageError) return refused(error.message);
    if (systemCodeOf(error) === 'ERR_WORKER_OUT_OF_MEMORY') return refused(OUT_OF_MEMORY);
    throw error;
  } finally {
    // Its heap must be gone before the next step needs the room.
    await worker?.terminate();
  }
}

/** A large file goes to a worker: a server then answers meanwhile, and running out of memory is only a mistake. */
export function parserFor(text: string): Parser {
  if (text.length >= LARGE_LENGTH) {
    return {
      parse: () => inWorker({ text }, failedDocument),
      locate: (places) => inWorker({ text, places }, () => []),
    };
  }
  return { parse: async () => parseDocumentText(text), locate: async (places) => locatePlaces(text, places) };
}
