import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { packageFile } from '../common/package-files.js';
import { locatePlaces, type ParsedDocument, parseDocumentText } from './documents.js';
import type { Place, Position } from './findings.js';

/** Below this a file parses in less time than a worker takes to start. */
const OFF_THREAD_LENGTH = 32 * 1024;

export interface Parser {
  readonly parse: () => Promise<ParsedDocument>;
  readonly locate: (places: readonly Place[]) => Promise<Position[]>;
}

/** With `places` the worker locates them; without, it parses. */
export interface ParserJob {
  readonly text: string;
  readonly places?: readonly Place[];
}

async function inWorker<Result>(job: ParserJob): Promise<Result> {
  const worker = new Worker(packageFile('dist/settings/parser-worker.js'), { workerData: job });
  const [result] = await once(worker, 'message');
  return result as Result;
}

export function parserFor(text: string, offThread: boolean): Parser {
  if (offThread && text.length >= OFF_THREAD_LENGTH) {
    return { parse: () => inWorker({ text }), locate: (places) => inWorker({ text, places }) };
  }
  return { parse: async () => parseDocumentText(text), locate: async (places) => locatePlaces(text, places) };
}
