// The configuration as the pod will see it: which files it gets, and what they need that it does not get.
import { dirname, posix, relative, resolve, sep } from 'node:path';
import { UsageError } from '../../common/errors.js';
import { readTextFile } from '../../common/text-file.js';
import { isMap } from '../../common/values.js';
import { parseDocumentText } from '../../config/documents.js';
import { type Needs, needsOf } from './configuration-needs.js';
import { SECRETS_SUBFOLDER } from './names.js';

/** Kubernetes' own limit. */
const MAX_CONFIG_MAP_BYTES = 1024 * 1024;
const SETTINGS_THAT_NAME_FILES = new Set(['file', 'module', 'schema']);

export interface PodFiles {
  /** The files for `-c`, in order. Paths are relative to the pod's configuration folder. */
  readonly configs: readonly string[];
  readonly contents: ReadonlyMap<string, string>;
  /** Variables that the configuration reads and has no default for. */
  readonly variables: ReadonlySet<string>;
  /** Files that the configuration names and `contents` lacks. */
  readonly absent: ReadonlySet<string>;
  readonly needs: Needs;
}

export const isSecretPath = (path: string): boolean => path.startsWith(`${SECRETS_SUBFOLDER}/`);

/** A ConfigMap's keys cannot hold a slash. */
export const keyOf = (path: string): string => path.replaceAll('/', '__');

function* textsIn(value: unknown, key = ''): Generator<[key: string, text: string]> {
  if (typeof value === 'string') yield [key, value];
  else if (Array.isArray(value)) for (const item of value) yield* textsIn(item, key);
  else if (isMap(value)) for (const [name, item] of Object.entries(value)) yield* textsIn(item, name);
}

function* filesNamedBy(key: string, text: string): Generator<string> {
  if (SETTINGS_THAT_NAME_FILES.has(key) && !text.includes('${')) yield text;
  for (const [, path = ''] of text.matchAll(/\$\{file:([^}]+)\}/g)) yield path;
}

/** As the pod will parse it, so that a file that would stop the pod stops the command. */
function parseConfiguration(file: string, text: string): Record<string, unknown> {
  const { value, errors } = parseDocumentText(text);
  const [error] = errors;
  if (error) throw new UsageError(`${file}:${error.line}: ${error.message}`);
  const settings = value ?? {};
  if (isMap(settings) && !('apiVersion' in settings)) return settings;
  throw new UsageError(`${file} is not a postern configuration; -c takes postern.yaml, not the manifests`);
}

function commonFolder(files: readonly string[]): string {
  let folder = dirname(resolve(files[0] ?? '.'));
  while (files.some((file) => relative(folder, file).startsWith(`..${sep}`))) folder = dirname(folder);
  return folder;
}

export function readPodFiles(configFiles: readonly string[], includes: readonly string[]): PodFiles {
  const root = commonFolder(configFiles);
  const inPod = (file: string): string => relative(root, file).replaceAll(sep, '/');
  const contents = new Map<string, string>();
  for (const file of [...configFiles, ...includes]) {
    const path = inPod(file);
    if (path.startsWith('../'))
      throw new UsageError(`${file} is outside the configuration's folder, ${root}`);
    if (isSecretPath(path)) throw new UsageError(`${file} belongs in a Secret, not in a ConfigMap`);
    if (!/^[\w./-]+$/.test(path))
      throw new UsageError(`${file}: a ConfigMap's file names may hold only A-Z a-z 0-9 . _ -`);
    contents.set(path, readTextFile(file, MAX_CONFIG_MAP_BYTES));
  }
  if (Buffer.byteLength([...contents.values()].join('')) > MAX_CONFIG_MAP_BYTES) {
    throw new UsageError('the files are larger than the 1MiB that a ConfigMap holds');
  }

  const variables = new Set<string>();
  const absent = new Set<string>();
  const settings = configFiles.map((file) => parseConfiguration(file, contents.get(inPod(file)) ?? ''));
  for (const [index, file] of configFiles.entries()) {
    for (const [key, text] of textsIn(settings[index])) {
      for (const [, name = ''] of text.matchAll(/\$\{(\w+)\}/g)) variables.add(name);
      for (const named of filesNamedBy(key, text)) {
        const path = posix.isAbsolute(named) ? named : posix.join(posix.dirname(inPod(file)), named);
        if (!contents.has(path)) absent.add(path);
      }
    }
  }
  return { configs: configFiles.map(inPod), contents, variables, absent, needs: needsOf(settings) };
}
