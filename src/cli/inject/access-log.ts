// The access-log stream tells postern when each request ends.
import { isMap } from '../../common/values.js';
import type { Fields } from './resource.js';
import { ensureIn, namespaceWide, naming, type Scope } from './scope.js';

const KIND = 'Telemetry';
const ACCESS_LOGGING = ['spec', 'accessLogging'];
const ISTIO_STDOUT_LOG = 'envoy';

const providersIn = (entries: Fields[]): unknown[] =>
  entries.flatMap(({ providers }) =>
    Array.isArray(providers) ? providers.filter(isMap).map(({ name }) => name) : [],
  );

/** Naming any provider for a proxy drops the inherited ones, so they are named again. */
function logsToKeep(scope: Scope, accessLogs: readonly string[] | undefined): Fields[] {
  if (accessLogs) return accessLogs.map((name) => ({ providers: [{ name }] }));
  const inherited = namespaceWide(scope, KIND)[0]?.list(ACCESS_LOGGING) ?? [];
  if (providersIn(inherited).length > 0) return inherited;
  scope.bundle.notes.add(
    `The proxy's access log goes to stdout ("${ISTIO_STDOUT_LOG}"). If your mesh uses another provider, or none, say so with --access-log.`,
  );
  return [{ providers: [{ name: ISTIO_STDOUT_LOG }] }];
}

/** Istio obeys one Telemetry for a proxy, so `stream` goes into the user's if there is one. */
export function addAccessLog(scope: Scope, stream: Fields, accessLogs: readonly string[] | undefined): void {
  const [telemetry = ensureIn(scope, KIND, {})] = naming(scope, KIND);
  if (telemetry.name === scope.name) {
    // An earlier run may have named other logs, or another postern.
    const isWanted = (name: unknown): boolean =>
      providersIn([stream]).includes(name) ||
      (accessLogs?.includes(String(name)) ?? !/^postern-.*log$/.test(String(name)));
    const stays = (entry: Fields): boolean => providersIn([entry]).every(isWanted);
    telemetry.set(ACCESS_LOGGING, telemetry.list(ACCESS_LOGGING).filter(stays));
  }
  const named = providersIn(telemetry.list(ACCESS_LOGGING));
  const kept = named.length === 0 || accessLogs ? logsToKeep(scope, accessLogs) : [];
  for (const entry of [...kept, stream]) {
    if (!providersIn([entry]).some((name) => named.includes(name))) telemetry.append(ACCESS_LOGGING, entry);
  }
}
