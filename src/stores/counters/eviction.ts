import { Repeater } from '../../common/repeater.js';
import type { Build, Service } from '../../config/build.js';
import type { Log } from '../../core/environment.js';
import type { Counters, Scripts } from './counters.js';

const CHECK_EVERY_MS = 300_000;
const RETRY_MS = 1000;

// Hosted services often turn CONFIG off, and leave INFO.
const MEMORY_INFO = `
local info = redis.pcall('INFO', 'memory')
return type(info) == 'string' and info or ''
`;

/** Every key of postern's expires, so the `volatile-*` policies take them too. */
function warningFor(info: string, loss: string): string | undefined {
  const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1];
  if (policy === undefined)
    return `cannot tell whether Redis evicts keys; grant +info. If it does, ${loss}: use maxmemory-policy noeviction`;
  if (policy === 'noeviction' || /^maxmemory:0\s/m.test(info)) return undefined;
  return `Redis evicts keys when it is full (${policy}), and then ${loss}; set maxmemory-policy to noeviction`;
}

/** Asks again from time to time, since the policy can be changed, and a failover brings another server's. */
class EvictionCheck implements Service {
  readonly #scripts: Scripts;
  readonly #log: Log;
  readonly #loss: string;
  readonly #repeater = new Repeater(
    () => this.#check(),
    () => (this.#answered ? CHECK_EVERY_MS : RETRY_MS),
  );
  #answered = false;
  #warning: string | undefined;

  constructor(scripts: Scripts, log: Log, loss: string) {
    this.#scripts = scripts;
    this.#log = log;
    this.#loss = loss;
  }

  async start(): Promise<void> {
    await this.#scripts.start();
    await this.#check();
    this.#repeater.start();
  }

  async close(): Promise<void> {
    this.#repeater.stop();
  }

  async #check(): Promise<void> {
    // The key only leads to the service's node of a cluster.
    const info = await this.#scripts.run(MEMORY_INFO, ['probe'], '').catch(() => undefined);
    this.#answered = typeof info === 'string';
    if (typeof info !== 'string') return;
    const warning = warningFor(info, this.#loss);
    if (warning && warning !== this.#warning) this.#log.warn({ store: 'counters' }, warning);
    this.#warning = warning;
  }
}

/** For a feature that lets a request in when Redis forgets a key. `loss` says what happens then. */
export function warnOfEviction(
  counters: Counters,
  { keep, log }: Pick<Build, 'keep' | 'log'>,
  loss: string,
): void {
  const { scripts } = counters;
  if (scripts) keep(['eviction check', counters, loss], () => new EvictionCheck(scripts, log, loss));
}
