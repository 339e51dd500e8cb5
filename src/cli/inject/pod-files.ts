// The configuration as the pod will see it: which files it gets, and what they need that it does not get.
import { dirname, posix, relative, resolve, sep } from 'node:path';
import { UsageError } from '../../common/errors.js';
import { readTextFile } from '../../common/text-file.js';
import { isMap } from '../../common/values.js';
import { parseDocumentText } from '../../config/documents.js';
import { SECRETS_SUBFOLDER } from './names.js';

/** Kubernetes' own limit. */
const MAX_CONFIG_MAP_BYTES = 1024 * 1024;
const SETTINGS_THAT_NAME_FILES = new Set(['file', 'module', 'schema']);
const TLS_SETTINGS = new Set(['ca', 'cert', 'key']);
/** A certificate with an absolute path comes from the image, or from Kubernetes. */
const RELATIVE_PEM_FILE = /^[^/$][^$]*\.(?:pem|crt|key)$/;

/** Whatever it is called on disk, since all the workloads of a namespace share it. */
export const BASELINE_FILE = 'baseline.yaml';

export interface PodFiles {
  /** The files for `-c`, in order. Paths are relative to the pod's configuration folder. */
  readonly configs: readonly string[];
  readonly contents: ReadonlyMap<string, string>;
  /** Variables that the configuration reads and has no default for. */
  readonly variables: ReadonlySet<string>;
  /** Files that the configuration names and `contents` lacks. */
  readonly absent: ReadonlySet<string>;
  /** What each of `configs` says, with its variables as written. */
  readonly settings: readonly Record<string, unknown>[];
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
  if (TLS_SETTINGS.has(key) && RELATIVE_PEM_FILE.test(text)) yield text;
  for (const [, path = ''] of text.matchAll(/\$\{file:([^}]+)\}/g)) yield path;
}

/** As the pod will parse it, so that a file that would stop the pod stops the command. */
function parseConfiguration(file: string, text: string): Record<string, unknown> {
  const { value, errors } = parseDocumentText(text);
  const [error] = errors;
  if (error) throw new UsageError(`${file}:${error.line}: ${error.message}`);
  const settings = value ?? {};
  if (isMap(settings) && !('apiVersion' in settings)) return settings;
  throw new UsageError(`${file} is not a postern configuration; pass manifests as the command's argument`);
}

function commonFolder(files: readonly string[]): string {
  let folder = dirname(resolve(files[0] ?? '.'));
  while (files.some((file) => relative(folder, file).startsWith(`..${sep}`))) folder = dirname(folder);
  return folder;
}

/** `firstName` renames the first file. */
export function readPodFiles(
  configFiles: readonly string[],
  includes: readonly string[],
  firstName?: string,
): PodFiles {
  const root = commonFolder(configFiles);
  const inPod = (file: string): string =>
    (file === configFiles[0] ? firstName : undefined) ?? relative(root, file).replaceAll(sep, '/');
  const contents = new Map<string, string>();
  for (const file of [...configFiles, ...includes]) {
    const path = inPod(file);
    if (path.startsWith('../'))
      throw new UsageError(`${file} is outside the configuration's folder, ${root}`);
    if (isSecretPath(path)) throw new UsageError(`${file} belongs in a Secret, not in a ConfigMap`);
    if (!/^[\w./-]+$/.test(path))
      throw new UsageError(`${file}: a ConfigMap's file names may contain only A-Z a-z 0-9 . _ -`);
    const text = readTextFile(file, MAX_CONFIG_MAP_BYTES);
    if ((contents.get(path) ?? text) !== text) throw new UsageError(`${file} would replace another ${path}`);
    contents.set(path, text);
  }
  if (Buffer.byteLength([...contents.values()].join('')) > MAX_CONFIG_MAP_BYTES) {
    throw new UsageError('the files are larger than 1MiB, the maximum for a ConfigMap');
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
  return { configs: configFiles.map(inPod), contents, variables, absent, settings };
}

/** Sorts `includes` between the two folders: a file goes where it is named, or else beside the service's own. */
export function readAllPodFiles(
  configFiles: readonly string[] | undefined,
  baselineFile: string | undefined,
  includes: readonly string[],
): { files: PodFiles | undefined; baseline: PodFiles | undefined } {
  if (!baselineFile)
    return { files: configFiles && readPodFiles(configFiles, includes), baseline: undefined };
  const namedBy = (files: readonly string[]): string[] => {
    const paths = [...readPodFiles(files, []).absent].map((path) => resolve(commonFolder(files), path));
    return includes.filter((file) => paths.includes(resolve(file)));
  };
  const [ofBaseline, ofService] = [namedBy([baselineFile]), namedBy(configFiles ?? [])];
  const isBesideService = (file: string): boolean =>
    configFiles !== undefined && !relative(commonFolder(configFiles), file).startsWith(`..${sep}`);
  const forService = includes.filter(
    (file) => ofService.includes(file) || (!ofBaseline.includes(file) && isBesideService(file)),
  );
  const forBaseline = includes.filter((file) => ofBaseline.includes(file) || !forService.includes(file));
  return {
    files: configFiles && readPodFiles(configFiles, forService),
    baseline: readPodFiles([baselineFile], forBaseline, BASELINE_FILE),
  };
}
