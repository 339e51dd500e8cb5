// Mounts the platform's baseline in a folder of its own, so that no file of the service can stand in for one that it names.
import type { Bundle } from './bundle.js';
import { type Mount, writeFiles } from './config-map.js';
import { SECRETS_SUBFOLDER } from './names.js';
import { posternPath, VOLUMES } from './pod.js';
import { BASELINE_FILE, type PodFiles } from './pod-files.js';
import type { Fields, Resource } from './resource.js';
import type { Path } from './tree-edit.js';

/** The same in every namespace, for the platform team's own updates and its admission policy. */
const NAME = 'postern-baseline';
const FOLDER = `/etc/${NAME}`;
const MOUNT: Mount = {
  volume: NAME,
  configMap: NAME,
  envSecret: `${NAME}-env`,
  fileSecret: `${NAME}-secrets`,
};

const OPTION = '--baseline';

/** Adds an entry to a list, or puts it in the place of the one with its name. */
function putNamed(workload: Resource, list: Path, entry: Fields): void {
  const index = workload.list(list).findIndex(({ name }) => name === entry.name);
  if (index < 0) workload.append(list, entry);
  else workload.set([...list, index], entry);
}

export function addBaseline(bundle: Bundle, workload: Resource, files: PodFiles): void {
  const container = posternPath(workload) ?? [];
  const path = `${FOLDER}/${BASELINE_FILE}`;
  // The argument wins over any variable from the service's Secret. The variable is for `kubectl exec`.
  const args = [workload.get([...container, 'args']) ?? []].flat().map(String);
  const others = args.filter((arg, index) => arg.split('=')[0] !== OPTION && args[index - 1] !== OPTION);
  workload.set([...container, 'args'], [...others, OPTION, path]);
  putNamed(workload, [...container, 'env'], { name: 'POSTERN_BASELINE', value: path });

  // Of two sources for one variable, the later wins.
  const sources = [...container, 'envFrom'];
  if (
    !workload
      .list(sources)
      .some((_source, at) => workload.get([...sources, at, 'secretRef', 'name']) === MOUNT.envSecret)
  )
    workload.append(sources, { secretRef: { name: MOUNT.envSecret, optional: true } });

  const mounts = [...container, 'volumeMounts'];
  putNamed(workload, mounts, { name: NAME, mountPath: FOLDER, readOnly: true });
  putNamed(workload, mounts, {
    name: MOUNT.fileSecret,
    mountPath: `${FOLDER}/${SECRETS_SUBFOLDER}`,
    readOnly: true,
  });
  putNamed(workload, VOLUMES, { name: NAME, configMap: { name: NAME } });
  putNamed(workload, VOLUMES, {
    name: MOUNT.fileSecret,
    secret: { secretName: MOUNT.fileSecret, optional: true },
  });
  writeFiles(bundle, workload, MOUNT, files);
}
