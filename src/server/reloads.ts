import type { Metrics } from '../common/metrics.js';
import type { ReloadListener } from '../compile/live.js';
import type { Configuration } from '../compile/load.js';
import type { Log } from '../core/environment.js';

const MAX_WARNINGS_LOGGED = 50;

export function logWarnings({ warnings, log }: Configuration): void {
  for (const { file, line, message } of warnings.slice(0, MAX_WARNINGS_LOGGED))
    log.warn({ file, line }, message);
  const more = warnings.length - MAX_WARNINGS_LOGGED;
  if (more > 0) log.warn({ more }, 'there are more warnings; `postern validate` lists them all');
}

/** What the open listeners were made from. */
function listenersOf({ server }: Configuration): string {
  return JSON.stringify([
    server.grpc,
    server.health,
    server.tls !== undefined,
    server.tls?.clientCa !== undefined,
  ]);
}

/** Logs and counts reloads, and passes each good one to `apply`. */
export function reportingReloads(
  first: Configuration,
  { log, metrics }: { readonly log: Log; readonly metrics: Metrics },
  apply: (configuration: Configuration, changedFiles: readonly string[]) => void,
): ReloadListener {
  const listeners = listenersOf(first);
  const reloads = metrics.counter('postern_config_reloads_total', 'Reloads of the configuration.', [
    'result',
  ]);
  const [successes, failures] = [reloads.with('success'), reloads.with('failure')];
  const upToDate = metrics
    .gauge('postern_config_up_to_date', '0 while the files hold a change that failed to load.')
    .with();
  upToDate.set(1);
  let baseline = first.baseline?.digest;
  return {
    reloaded(configuration, files) {
      apply(configuration, files);
      baseline = configuration.baseline?.digest;
      successes.add();
      upToDate.set(1);
      log.info({ files }, 'configuration reloaded');
      logWarnings(configuration);
      if (listenersOf(configuration) !== listeners)
        log.warn({}, 'the changed listeners take effect at the next restart');
    },
    failed(problem) {
      failures.add();
      upToDate.set(0);
      const mistakes = problem.split('\n', MAX_WARNINGS_LOGGED);
      const kept = baseline ? ', with its baseline' : '';
      log.error(
        { mistakes, baseline },
        `the configuration was not reloaded; the last good one stays in force${kept}`,
      );
    },
  };
}
