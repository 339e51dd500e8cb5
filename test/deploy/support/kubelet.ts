// Does for one container what a kubelet would: mounts its ConfigMap, and builds its environment and arguments.
import assert from 'node:assert/strict';
import { existsSync, readlinkSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { Child } from '../../support/child.js';
import { type Files, type Folder, tempFolder } from '../../support/folder.js';
import { send } from '../../support/http-client.js';
import { freePort } from '../../support/ports.js';
import { POSTERN_BIN } from '../../support/postern.js';
import { listenerOf, type Manifest, named, ofKind, posternIn } from './objects.js';

/** Not 127.0.0.1, so that a listener on loopback alone is out of its reach. */
export const POD_ADDRESS = '127.0.0.2';

let generation = 0;

/** Writes a new hidden folder, swings the `..data` link to it, and removes the old one. */
export function project(volume: Folder, files: Files): void {
  const current = `..${++generation}`;
  const previous = existsSync(volume.path('..data')) && readlinkSync(volume.path('..data'));
  for (const [name, content] of Object.entries(files)) volume.write(`${current}/${name}`, content);
  symlinkSync(current, volume.path('..data_tmp'));
  renameSync(volume.path('..data_tmp'), volume.path('..data'));
  for (const [top = ''] of Object.keys(files).map((name) => name.split('/'))) {
    if (!existsSync(volume.path(top))) symlinkSync(`..data/${top}`, volume.path(top));
  }
  if (previous) rmSync(volume.path(previous), { recursive: true });
}

export type Secrets = Record<string, Record<string, string>>;

const expand = (text: string, env: Record<string, string>): string =>
  text.replace(/\$\((\w+)\)/g, (_all, name) => env[name] ?? assert.fail(`nothing sets ${name}`));

export function environmentOf(
  container: Manifest,
  objects: Manifest[],
  secrets: Secrets,
): Record<string, string> {
  const env: Record<string, string> = {};
  for (const { configMapRef, secretRef } of container.envFrom ?? []) {
    const { name, optional } = configMapRef ?? secretRef;
    const configMap = ofKind(objects, 'ConfigMap').find(({ metadata }) => metadata.name === name);
    const values = secretRef ? secrets[name] : configMap?.data;
    assert.ok(values || optional, `${name} does not exist`);
    Object.assign(env, values);
  }
  for (const { name, value, valueFrom } of container.env ?? []) {
    const { secretKeyRef: secret, fieldRef } = valueFrom ?? {};
    env[name] = secret ? secrets[secret.name]?.[secret.key] : (fieldRef?.fieldPath ?? expand(value, env));
    assert.ok(env[name], `${name} has no value`);
  }
  return env;
}

export const argumentsOf = (container: Manifest, env: Record<string, string>): string[] =>
  container.args.map((arg: string) => expand(arg, env));

export interface RunningSidecar {
  child: Child;
  container: Manifest;
  volume: Folder;
  env: Record<string, string>;
  /** The free port that stands in for one of the manifest's. */
  portFor(port: number): number;
}

/** Starts the workload's postern container, and waits for its startup probe. */
export async function runSidecar(
  objects: Manifest[],
  workload: Manifest,
  secrets: Secrets = {},
  extraEnv: Record<string, string> = {},
): Promise<RunningSidecar> {
  const container = posternIn(workload) ?? assert.fail('no postern container');
  const folders = new Map<string, Folder>();
  for (const mount of container.volumeMounts) {
    const { configMap } = workload.spec.template.spec.volumes.find(
      ({ name }: Manifest) => name === mount.name,
    );
    if (!configMap) continue;
    const { data } = named(objects, 'ConfigMap', configMap.name);
    const items = configMap.items?.map(({ key, path }: Manifest) => [path, data[key]]);
    const folder = tempFolder();
    project(folder, items ? Object.fromEntries(items) : data);
    folders.set(mount.mountPath, folder);
  }
  const [volume] = folders.values();
  const mounted = (text: string): string =>
    text.replace(/^\/etc\/[\w-]+/, (path) => folders.get(path)?.dir ?? path);

  const ports = new Map<number, number>();
  for (const flag of ['--grpc', '--health'] as const)
    if (container.args.includes(flag)) ports.set(listenerOf(container, flag).port, await freePort());
  const portFor = (port: number): number =>
    ports.get(port) ?? assert.fail(`postern does not listen on ${port}`);
  const variables = Object.entries({ ...environmentOf(container, objects, secrets), ...extraEnv });
  const env = Object.fromEntries(variables.map(([name, value]) => [name, mounted(value)]));
  const args = argumentsOf(container, env).map((arg) =>
    mounted(arg).replace(/(?<=:)\d+$/, (port) => String(portFor(Number(port)))),
  );

  const child = new Child(process.execPath, [POSTERN_BIN, ...args], { env, cwd: volume.dir });
  const sidecar = { child, container, volume, env, portFor };
  await child.ready(async () => assert.equal(await probe(sidecar, container.startupProbe.httpGet), 200));
  return sidecar;
}

export async function probe(
  { portFor }: RunningSidecar,
  target: { port: number; path: string },
): Promise<number> {
  return (await send(`http://${POD_ADDRESS}:${portFor(target.port)}`, target.path)).status;
}
