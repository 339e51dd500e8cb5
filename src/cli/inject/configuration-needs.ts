// What a configuration needs of its pods and its provider. It is read as written: its variables are not known here.
import { isMap, valueAt } from '../../common/values.js';
import type { Bundle } from './bundle.js';
import type { InjectOptions } from './options.js';
import { posternPath } from './pod.js';
import type { Fields, Resource } from './resource.js';

interface Needs {
  readonly countsInMemory: boolean;
  readonly loginsInMemory: boolean;
  readonly usesSqlite: boolean;
  /** The setting that reads request bodies, if one does. */
  readonly body: string | undefined;
  readonly enforces: boolean;
}

/** Where each autoscaler keeps its maximum. KEDA's is 100 unless it is set. */
const AUTOSCALERS = { HorizontalPodAutoscaler: 'maxReplicas', ScaledObject: 'maxReplicaCount' };

function bodySettingIn(route: unknown): string | undefined {
  if (Array.isArray(route)) return route.map(bodySettingIn).find(Boolean);
  if (!isMap(route)) return undefined;
  if (valueAt(route, ['input', 'schema'])) return 'input.schema';
  const listed = ['tools', 'prompts', 'resources'].find((key) => valueAt(route, ['mcp', key]));
  return listed ? `mcp.${listed}` : bodySettingIn([route.defaults, route.routes]);
}

/** `files` are in the order of -c: a later one wins. */
function needsOf(files: readonly Fields[]): Needs {
  const setting = (...keys: string[]): unknown =>
    files
      .map((file) => valueAt(file, keys))
      .filter((value) => value !== undefined)
      .at(-1);
  const authenticators = files.flatMap((file) => Object.values(file.authenticators ?? {}));
  const counts =
    Boolean(setting('limits') || setting('anomalies')) ||
    authenticators.some((each) => each?.binding === 'dpop');
  const isShared = Boolean(setting('counters', 'cluster') || setting('counters', 'sentinel'));
  const inMemory = !isShared && (setting('counters', 'url') ?? 'memory') === 'memory';
  return {
    countsInMemory: inMemory && counts,
    loginsInMemory: inMemory && authenticators.some((each) => each?.type === 'oidc'),
    usesSqlite:
      Boolean(setting('records')) && String(setting('records', 'url') ?? 'sqlite:').startsWith('sqlite:'),
    body: bodySettingIn(files),
    enforces: setting('enforce') !== false,
  };
}

function hasSeveralReplicas(bundle: Bundle, workload: Resource): boolean {
  const pointingAt = (kind: string, reference: string): Resource[] =>
    bundle.near(workload, kind).filter((other) => other.get(['spec', reference, 'name']) === workload.name);
  const counts = [
    ...[workload, ...pointingAt('Rollout', 'workloadRef')].map((owner) => owner.get(['spec', 'replicas'])),
    ...Object.entries(AUTOSCALERS).flatMap(([kind, maximum]) =>
      pointingAt(kind, 'scaleTargetRef').map((scaler) => scaler.get(['spec', maximum]) ?? 100),
    ),
  ];
  return workload.kind === 'DaemonSet' || counts.some((count) => Number(count) > 1);
}

/** `workload` is the one that runs postern. */
export function noteUnmetNeeds(
  bundle: Bundle,
  workload: Resource,
  { files, baseline }: InjectOptions,
  sendsBodies: boolean,
): void {
  if (!files) return;
  const needs = needsOf([...(baseline?.settings ?? []), ...files.settings]);
  const { notes } = bundle;
  const several = hasSeveralReplicas(bundle, workload);
  const mounts = workload.list([...(posternPath(workload) ?? []), 'volumeMounts']);
  if (needs.countsInMemory && several) {
    notes.add(
      `${workload.title} has several replicas, and with counters in memory each one counts alone, so a limit admits a multiple of its number. Set counters.url to a Redis.`,
    );
  }
  if (needs.loginsInMemory && several) {
    notes.add(
      `${workload.title} has several replicas, and with counters in memory a browser's login works on only one of them. Set counters.url to a Redis.`,
    );
  }
  if (needs.usesSqlite && several) {
    notes.add(
      `${workload.title} has several replicas, and with SQLite each one has its own keys and revocations. Set records.url to a PostgreSQL.`,
    );
  } else if (needs.usesSqlite && mounts.every(({ readOnly }) => readOnly)) {
    notes.add(
      `postern in ${workload.title} cannot write its SQLite file, because its file system is read-only. Mount a volume for it, or set records.url to a PostgreSQL.`,
    );
  }
  if (needs.body && !sendsBodies)
    notes.add(
      `${needs.body} reads request bodies, and its routes refuse requests until the proxy sends them. Pass --body.`,
    );
  if (!needs.enforces) notes.add('The configuration has enforce: false, so postern allows every request.');
}
