import type { Bundle } from './bundle.js';
import { companionName, envSecretName, fileSecretName, SECRETS_SUBFOLDER } from './names.js';
import { posternPath, VOLUMES } from './pod.js';
import { isSecretPath, keyOf, type PodFiles } from './pod-files.js';
import type { Resource } from './resource.js';
import { CONFIG_VOLUME, serveArguments } from './sidecar.js';

/** A folder of the pod, and the resources that its files and variables come from. */
export interface Mount {
  readonly volume: string;
  readonly configMap: string;
  readonly envSecret: string;
  readonly fileSecret: string;
}

function noteWhatIsMissing(
  { notes }: Bundle,
  { envSecret, fileSecret }: Mount,
  { variables, absent }: PodFiles,
): void {
  const secrets = [...absent].filter(isSecretPath);
  const others = [...absent].filter((path) => !isSecretPath(path));
  if (variables.size > 0)
    notes.add(`Put these variables in the Secret ${envSecret}: ${[...variables].join(', ')}.`);
  if (secrets.length > 0) notes.add(`Put these files in the Secret ${fileSecret}: ${secrets.join(', ')}.`);
  if (others.length > 0) {
    notes.add(
      `The pod will not have ${others.join(', ')}. Add each with --include or, if it is secret, move it to ${SECRETS_SUBFOLDER}/ and the Secret ${fileSecret}.`,
    );
  }
}

/** Swaps the `-c` arguments, and keeps any others that the user has changed. */
function pointSidecarAt(workload: Resource, configs: readonly string[]): void {
  const path = [...(posternPath(workload) ?? []), 'args'];
  const current = workload.get(path);
  const args: unknown[] = Array.isArray(current) ? current : serveArguments();
  const isConfig = (all: readonly unknown[], index: number): boolean =>
    all[index] === '-c' || all[index - 1] === '-c';
  const [command, ...others] = args.filter((_arg, index) => !isConfig(args, index));
  workload.set(path, [
    command,
    ...serveArguments(configs).filter((_arg, index, all) => isConfig(all, index)),
    ...others,
  ]);
}

export function writeFiles(bundle: Bundle, workload: Resource, mount: Mount, files: PodFiles): void {
  const configMap = bundle.ensure(workload, mount.configMap, { apiVersion: 'v1', kind: 'ConfigMap' });
  for (const [path, text] of files.contents) configMap.set(['data', keyOf(path)], text);

  const volume = workload.list(VOLUMES).findIndex((entry) => entry.name === mount.volume);
  const itemsPath = [...VOLUMES, volume, 'configMap', 'items'];
  const items = [...files.contents.keys()].map((path) => ({ key: keyOf(path), path }));
  const needsItems = items.some(({ key, path }) => key !== path) || workload.get(itemsPath);
  if (volume >= 0 && needsItems) workload.set(itemsPath, items);
  noteWhatIsMissing(bundle, mount, files);
}

export function addConfigMap(
  bundle: Bundle,
  workload: Resource,
  name: string,
  files: PodFiles | undefined,
): void {
  const mapName = companionName(name);
  if (!files) {
    if (bundle.beside(workload, 'ConfigMap').some((map) => map.name === mapName)) return;
    bundle.notes.add(
      `${workload.title} will not start without the ConfigMap ${mapName}. Pass -c postern.yaml to have it written here.`,
    );
    return;
  }
  pointSidecarAt(workload, files.configs);
  const secrets = { envSecret: envSecretName(name), fileSecret: fileSecretName(name) };
  writeFiles(bundle, workload, { volume: CONFIG_VOLUME, configMap: mapName, ...secrets }, files);
}
