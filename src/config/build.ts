import type { Metrics } from '../common/metrics.js';
import type { Clock, EmitEvent, Log } from '../core/environment.js';
import type { Condition, TextExpression } from '../core/snapshot.js';
import type { Setting } from './setting.js';

/** State that outlives a reload: a connection, a cache, a key set. Making one must open nothing and set no timer. */
export interface Service {
  /** Begins its work, and resolves when the first attempt has ended, well or not. Commands may use a service without it. */
  start?(): Promise<void>;
  /** Flushes and lets go of everything. Called whether or not it was started. */
  close?(): Promise<void>;
}

/** What every part of the configuration is compiled with. Keep its members in what you compile, not the Build itself. */
export interface Build {
  /** The service's `name`, which scopes its data in shared stores. */
  readonly name: string;
  /** False for commands, which must leave no trace of the requests they decide: no shared count, event or last use. */
  readonly serving: boolean;
  readonly clock: Clock;
  readonly log: Log;
  readonly metrics: Metrics;
  /** Undefined unless OpenTelemetry logs are exported. */
  readonly emitEvent: EmitEvent | undefined;
  /**
   * The service that the running configuration keeps under `key`, or else a new one. The key must hold all that
   * the service depends on: plain data, and other kept services. Services close in reverse order of keeping.
   */
  keep<T extends object>(key: readonly unknown[], create: () => T & Service): T;
}

/** What other stages may ask of the policy stage. Each reports its mistakes and then gives undefined. */
export interface Expressions {
  /** A policy's name, or a policy written in place. It adds nothing to an explanation. */
  condition(setting: Setting): Condition | undefined;
  /** CEL. */
  text(setting: Setting): TextExpression | undefined;
}
