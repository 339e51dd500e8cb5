import type { Masking } from '../../common/masking.js';
import type { Build } from '../../config/build.js';
import { type ClientTls, compileClientTls } from '../../config/client-tls.js';
import { warnOfPlainHttp } from '../../config/outside-url.js';
import type { Setting } from '../../config/setting.js';
import type { Observer } from '../../core/decision.js';
import type { Blocks } from '../../core/snapshot.js';
import type { Counters } from '../../stores/counters/index.js';
import type { Trail } from '../../stores/records/event.js';
import type { Records } from '../../stores/records/index.js';
import { AlertWriter } from './alert-writer.js';
import { checksOf } from './block-list.js';
import { BlockPoller } from './block-poller.js';
import { Notifier } from './notifier.js';
import { observerOf, type Rules } from './observer.js';
import { type AnomalyOperations, operationsOf } from './operations.js';
import { type AnomalySettings, anomaliesSchema } from './schema.js';
import { AnomalyStore } from './store.js';
import { Tracker } from './tracker.js';
import { Webhook } from './webhook.js';

export { ANOMALY_KINDS } from './kinds.js';
export { anomaliesSchema } from './schema.js';

const DEFAULT_WINDOW_MS = 3_600_000;
const STRONG_SECRET_BYTES = 32;

export interface Anomalies extends AnomalyOperations {
  /** Whether the configuration has `anomalies`. */
  readonly enabled: boolean;
  /** Undefined unless `block` is set. */
  readonly blocks: Blocks | undefined;
  /** To be called after each decision that the server makes. */
  readonly observe: Observer | undefined;
  /** Counts the refusals that are waiting, and stores the alerts that they raise. */
  flush(): Promise<void>;
}

export interface AnomalyParts {
  readonly build: Build;
  readonly counters: Counters;
  readonly records: Records | undefined;
  readonly audit: Trail;
  readonly masking: Masking;
  /** Whether the configuration has `trustedProxies`. */
  readonly trustsProxies?: boolean;
}

type Detection = Pick<Anomalies, 'blocks' | 'observe' | 'flush'> & {
  readonly store: AnomalyStore | undefined;
};

const NO_DETECTION: Detection = {
  store: undefined,
  blocks: undefined,
  observe: undefined,
  flush: () => Promise.resolve(),
};

function warnOfRisks(setting: Setting, { block, webhook }: AnomalySettings, parts: AnomalyParts): void {
  if (block && parts.trustsProxies === false) {
    setting
      .at('block')
      .warn(
        'no proxy is trusted: behind a gateway all callers share one address, and its block (see trustedProxies)',
      );
  }
  if (!webhook) return;
  const written = setting.at('webhook');
  warnOfPlainHttp(written.at('url'), webhook.url);
  if (webhook.secret === undefined) written.warn('has no `secret`, so the receiver cannot tell who calls it');
  else if (Buffer.byteLength(webhook.secret) < STRONG_SECRET_BYTES)
    written.at('secret').warn(`is weak; use at least ${STRONG_SECRET_BYTES} random bytes`);
}

function rulesOf({ window, block, thresholds: { default: other, ...named } }: AnomalySettings): Rules {
  return {
    windowMs: window ?? DEFAULT_WINDOW_MS,
    blockMs: block || undefined,
    thresholds: { ...named, other_refusal: other },
  };
}

// The closures that outlive compiling are made in these three, where they cannot hold the Build alive.
function sizeOf(store: AnomalyStore | undefined): () => number {
  return () => store?.blocks.size ?? 0;
}

function connecting({ scripts }: Counters): () => Promise<void> | undefined {
  return () => scripts?.start();
}

function flushing(tracker: Tracker, writer: AlertWriter | undefined): () => Promise<void> {
  return () => tracker.flush().then(() => writer?.flush());
}

function detectionOf(settings: AnomalySettings, tls: ClientTls | undefined, parts: AnomalyParts): Detection {
  const { build, counters, records, audit, masking } = parts;
  const { clock } = build;
  const rules = rulesOf(settings);
  const target = settings.webhook
    ? { url: settings.webhook.url, secret: settings.webhook.secret, tls }
    : undefined;
  // They close in reverse, so the last refusals can still raise an alert, and that alert be sent.
  const webhook = target && build.keep(['alert webhook', target], () => new Webhook(target, build));
  const writer =
    records && build.keep(['alert writer', records.store], () => new AlertWriter(records.store, build));
  const store = build.keep(['anomaly store', counters], () => new AnomalyStore(counters, clock));
  const tracker = build.keep(['anomaly tracker', store], () => new Tracker(store, build));
  const notifier = new Notifier({ audit, writer, webhook }, build);
  const observe = observerOf(rules, { tracker, notifier, blocks: store.blocks, masking, clock });
  const counting = { ...NO_DETECTION, observe, flush: flushing(tracker, writer) };
  if (rules.blockMs === undefined) return counting;

  build.keep(['block poller', store], () => new BlockPoller(store, connecting(counters)));
  return { ...counting, store, blocks: checksOf(store.blocks) };
}

/** Another service's alerts and blocks, for the console. It has no copy of the blocks to show while Redis is down. */
export function anomaliesOfOtherService({
  build,
  counters,
  records,
  audit,
}: Omit<AnomalyParts, 'masking'>): AnomalyOperations {
  const store = new AnomalyStore(counters, build.clock);
  const operations = operationsOf({ store, records, audit, clock: build.clock });
  return {
    ...operations,
    async listBlocks() {
      await counters.scripts?.start();
      await store.sync();
      return store.blocks.all(build.clock());
    },
    async liftBlock(id, actor) {
      await counters.scripts?.start();
      return operations.liftBlock(id, actor);
    },
  };
}

/** `setting` may be absent: earlier alerts can still be read and resolved. */
export function compileAnomalies(setting: Setting, parts: AnomalyParts): Anomalies {
  const { build, records, audit } = parts;
  const settings = setting.present ? setting.parse(anomaliesSchema) : undefined;
  if (settings) warnOfRisks(setting, settings, parts);
  const tls = settings?.webhook ? compileClientTls(setting.at('webhook'), build) : undefined;
  const { store, ...detection } =
    settings && build.serving ? detectionOf(settings, tls, parts) : NO_DETECTION;
  build.metrics.gauge('postern_blocks', 'Callers who are blocked now.').with().set(sizeOf(store));
  const operations = operationsOf({ store, records, audit, clock: build.clock });
  return { enabled: setting.present, ...detection, ...operations };
}
