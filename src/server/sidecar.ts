import type { Server } from 'node:http';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, UsageError } from '../common/errors.js';
import { Metrics } from '../common/metrics.js';
import { type ListenAddress, openListener } from '../common/open-listener.js';
import { packageVersion } from '../common/package-files.js';
import { LiveConfiguration } from '../compile/live.js';
import type { Configuration } from '../compile/load.js';
import { isExposed } from '../compile/server-settings.js';
import { DecisionReporter } from '../observers/telemetry/decision-reporter.js';
import { Logger } from '../observers/telemetry/logger.js';
import { declareProcessMetrics } from '../observers/telemetry/process-metrics.js';
import type { Tracing } from '../observers/telemetry/tracing.js';
import { startTracing } from '../observers/telemetry/tracing.js';
import type { Occurrence } from '../stores/records/event.js';
import { ApiListener } from './api-listener.js';
import { DescriptionWriter } from './description.js';
import { GrpcServer } from './envoy/grpc-server.js';
import { createHealthServer, type Readiness } from './health-server.js';
import { listenOn } from './listening.js';
import { logWarnings, reportingReloads } from './reloads.js';

/** Draining ends once no Check has come for this long. */
const QUIET_MS = 1000;
const DRAIN_POLL_MS = 50;

/** Addresses from the command line, which override the configuration's. */
export interface Listeners {
  readonly grpc?: ListenAddress | undefined;
  readonly health?: ListenAddress | undefined;
}

/** A console has no gRPC listener, and its HTTP API serves every service in the database. */
export type Mode = 'sidecar' | 'console';

interface Parts {
  readonly mode: Mode;
  readonly metrics: Metrics;
  readonly logger: Logger;
  readonly tracing: Tracing;
  readonly live: LiveConfiguration;
}

function checkConsole({ name, api, records, routes, log }: Configuration): void {
  if (!api || !records)
    throw new UsageError(
      "the console's configuration needs `records`, the services' database, and `api`, who gets in",
    );
  if (routes.length === 0) return;
  log.warn(
    {},
    `the console runs on the configuration of the service ${name}, so that service's operators have their rights in every service; give it a file of its own, without routes`,
  );
}

/** A running postern, from its listeners' opening to their close. */
export class Sidecar {
  readonly #parts: Parts;
  readonly #grpc: GrpcServer | undefined;
  readonly #health: Server;
  readonly #api: ApiListener;
  readonly #description = new DescriptionWriter();
  #readiness: Readiness = 'starting';

  private constructor(parts: Parts) {
    const { metrics, logger, tracing, live } = parts;
    this.#parts = parts;
    const isConsole = parts.mode === 'console';
    if (isConsole) checkConsole(live.current);
    else this.#grpc = new GrpcServer({ live, tracing, reporter: new DecisionReporter(logger, metrics) });
    this.#api = new ApiListener({ live, metrics, log: logger.log, isConsole });
    this.#health = createHealthServer({
      metrics,
      readiness: () => this.#readiness,
      jwks: () => live.current.signing?.jwks,
    });
  }

  /** Resolves once it listens, which may be before it is ready. */
  static async start(
    files: readonly string[],
    listeners: Listeners,
    mode: Mode = 'sidecar',
  ): Promise<Sidecar> {
    const metrics = new Metrics();
    declareProcessMetrics(metrics);
    const logger = new Logger(process.stdout, metrics);
    // Most likely a plugin's stray promise. No decision depends on it, so it need not end them all.
    process.on('unhandledRejection', (error) =>
      logger.log.error({ error: messageOf(error) }, 'a promise was rejected unheard'),
    );
    const tracing = await startTracing(logger.log);
    const live = await LiveConfiguration.open(files, {
      log: logger.log,
      metrics,
      emitEvent: tracing.emitEvent,
    });
    const sidecar = new Sidecar({ mode, metrics, logger, tracing, live });
    await sidecar.#open(files, listeners);
    return sidecar;
  }

  reload(): void {
    this.#parts.live.requestReload();
  }

  /** Fails readiness but goes on answering while Checks still come, since Envoy retries none. */
  async drain(): Promise<void> {
    const { logger, live } = this.#parts;
    this.#become('draining');
    logger.log.info({}, 'draining');
    const start = performance.now();
    const end = (): number =>
      Math.min(start + live.current.server.drain, Math.max(start, this.#grpc?.lastArrival ?? 0) + QUIET_MS);
    while (performance.now() < end()) await sleep(DRAIN_POLL_MS);
  }

  async stop(): Promise<void> {
    const { logger, live, tracing } = this.#parts;
    this.#become('draining');
    this.#description.close();
    await Promise.all([this.#grpc?.close(), this.#api.close()]);
    await live.close();
    await tracing.close();
    this.#health.close().closeAllConnections();
    logger.log.info({}, 'stopped');
    await logger.flush();
  }

  async #open(files: readonly string[], listeners: Listeners): Promise<void> {
    const { live, logger, metrics } = this.#parts;
    const { log } = logger;
    const first = live.current;
    const { server } = first;
    this.#adopt(first, { details: 'the configuration was loaded at start', metadata: { files } });
    const started = first.start();
    const grpcServer = this.#grpc;
    const grpc =
      grpcServer &&
      (await listenOn('server.grpc', listeners.grpc ?? server.grpc, (address) =>
        grpcServer.listen(address, server.tls),
      ));
    const health = await listenOn('server.health', listeners.health ?? server.health, (address) =>
      openListener(this.#health, address),
    );
    const api = await this.#api.open();
    log.info(
      { name: first.name, version: packageVersion(), grpc, health, api, routes: first.routes.length },
      'listening',
    );
    logWarnings(first);
    if (listeners.grpc && isExposed(listeners.grpc) && !server.tls) {
      log.warn(
        { grpc },
        'gRPC is off loopback without TLS: whoever reaches it can pose as any peer, unless a mesh guards the port',
      );
    }
    live.watch(
      reportingReloads(first, { log, metrics }, (configuration, changed) => {
        this.#adopt(configuration, {
          details: 'the configuration was reloaded',
          metadata: { files: changed },
        });
        void this.#api.follow();
      }),
    );
    void started.then(() => {
      if (this.#readiness !== 'starting') return;
      this.#become('ready');
      log.info({}, 'ready');
    });
  }

  #adopt(configuration: Configuration, change: Pick<Occurrence, 'details' | 'metadata'>): void {
    const { logSettings, masking, enforce, server, audit, baseline } = configuration;
    const { logger, metrics } = this.#parts;
    logger.configure(logSettings.level, masking);
    metrics
      .gauge('postern_enforcing', '0 under `enforce: false`, when every request is allowed.')
      .with()
      .set(Number(enforce));
    if (baseline) {
      const info = metrics.gauge('postern_baseline_info', 'The baseline that is in force.', ['digest']);
      info.clear();
      info.with(baseline.digest).set(1);
    }
    // Who edited a mounted file is known only to the cluster, so the event names the replica that read it.
    const actor = { subject: `postern@${hostname()}` };
    const metadata = { ...change.metadata, ...(baseline && { baseline: baseline.digest }) };
    audit.record({ type: 'configuration_change', actor, ...change, metadata });
    this.#description.write(configuration);
    if (server.tls) this.#grpc?.rotateCertificate(server.tls);
  }

  #become(readiness: Readiness): void {
    this.#readiness = readiness;
    this.#grpc?.setReady(readiness === 'ready');
  }
}
