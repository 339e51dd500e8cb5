import { messageOf } from '../common/errors.js';
import type { Service } from '../config/build.js';
import type { Log } from '../core/environment.js';

const serviceIds = new WeakMap<object, number>();
const starts = new WeakMap<Service, Promise<void>>();
let lastId = 0;

function keyText(key: readonly unknown[]): string {
  return JSON.stringify(key, (_name, part: unknown) => {
    const id = typeof part === 'object' && part !== null ? serviceIds.get(part) : undefined;
    return id === undefined ? part : { service: id };
  });
}

/** The services of one configuration. Those whose keys are unchanged pass on to the next, still running. */
export class Services {
  readonly #kept = new Map<string, Service>();
  readonly #log: Log;
  #inheritance: ReadonlyMap<string, Service> | undefined;

  constructor(log: Log, previous?: Services) {
    this.#log = log;
    this.#inheritance = previous ? previous.#kept : undefined;
  }

  keep<T extends object>(key: readonly unknown[], create: () => T & Service): T {
    const text = keyText(key);
    const service = this.#kept.get(text) ?? this.#inheritance?.get(text) ?? create();
    if (!serviceIds.has(service)) serviceIds.set(service, ++lastId);
    this.#kept.set(text, service);
    return service as T;
  }

  /** Resolves when each service's first attempt has ended. */
  async start(): Promise<void> {
    this.#inheritance = undefined;
    await Promise.all(
      [...this.#kept.values()].map((service) => {
        const started = starts.get(service) ?? this.#attempt('start', () => service.start?.());
        starts.set(service, started);
        return started;
      }),
    );
  }

  /** Those that `other` does not keep too. */
  without(other: Services | undefined): Services {
    const rest = new Services(this.#log);
    for (const [key, service] of this.#kept) {
      if (!other || other.#kept.get(key) !== service) rest.#kept.set(key, service);
    }
    return rest;
  }

  async close(): Promise<void> {
    for (const service of [...this.#kept.values()].reverse())
      await this.#attempt('close', () => service.close?.());
  }

  async #attempt(what: string, work: () => Promise<void> | undefined): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.#log.error({ error: messageOf(error) }, `a service failed to ${what}`);
    }
  }
}
