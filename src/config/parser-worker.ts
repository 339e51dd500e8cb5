import { parentPort, workerData } from 'node:worker_threads';
import { locatePlaces, parseDocumentText } from './documents.js';
import type { ParserJob } from './parser.js';

const { text, places } = workerData as ParserJob;
parentPort?.postMessage(places ? locatePlaces(text, places) : parseDocumentText(text));
