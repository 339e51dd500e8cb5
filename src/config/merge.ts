// Reads a configuration's files into one Setting: the service's, each over the last, and the baseline beside them.
import { createHash } from 'node:crypto';
import { isMap } from '../common/values.js';
import { checkBaseline, joinBaseline, warnOfVariables } from './baseline.js';
import { warnOfDroppedRequirements } from './dropped-requirements.js';
import type { Layer, Path } from './findings.js';
import type { Reading } from './reading.js';
import { Setting } from './setting.js';
import { substitute, type Variables } from './substitution.js';

export interface Sources {
  readonly files: readonly string[];
  readonly baseline: string | undefined;
  /** The sections that map names to definitions, to which a service may add its own. */
  readonly catalogs: readonly string[];
  readonly variables: Variables;
  readonly needs: ((path: Path) => boolean) | undefined;
}

export interface BaselineInfo {
  readonly file: string;
  /** Of its text, before variables are filled in, so that it is the same in every pod. */
  readonly digest: string;
}

export interface Merged {
  readonly root: Setting;
  readonly baseline: BaselineInfo | undefined;
}

function rootOf(layer: Layer, reading: Reading, { variables, needs }: Sources): Setting | undefined {
  const written = new Setting([layer], layer, reading);
  // An empty file changes nothing.
  const filled = { ...layer, value: substitute(written, variables, needs) ?? {} };
  if (isMap(filled.value)) return new Setting([filled], filled, reading);
  return written.mistake('the file must be a map, beginning with `version: 1`');
}

async function readService(sources: Sources, reading: Reading): Promise<Setting | undefined> {
  const roots: Setting[] = [];
  for (const file of sources.files) {
    const layer = await reading.open(file);
    const root = layer && rootOf(layer, reading, sources);
    if (root) roots.push(root);
  }
  // With a file missing, whatever it defines would be reported as missing too.
  if (roots.length < sources.files.length) return undefined;
  return roots.reduce((earlier, later) => {
    const merged = earlier.overlaidWith(later);
    warnOfDroppedRequirements(earlier, later, merged);
    return merged;
  });
}

async function readBaseline(file: string, sources: Sources, reading: Reading): Promise<Merged | undefined> {
  const opened = await reading.open(file);
  if (!opened) return undefined;
  const layer = { ...opened, file: { ...opened.file, isBaseline: true } };
  warnOfVariables(new Setting([layer], layer, reading));
  const root = rootOf(layer, reading, sources);
  const digest = `sha256:${createHash('sha256').update(opened.text).digest('hex')}`;
  return root && checkBaseline(root) ? { root, baseline: { file, digest } } : undefined;
}

/** Undefined after a mistake that leaves nothing fit to compile. */
export async function mergeFiles(sources: Sources, reading: Reading): Promise<Merged | undefined> {
  const service = await readService(sources, reading);
  if (sources.baseline === undefined) return service && { root: service, baseline: undefined };
  const platform = await readBaseline(sources.baseline, sources, reading);
  const root = service && platform && joinBaseline(platform.root, service, sources.catalogs);
  return root && { root, baseline: platform.baseline };
}
