import { messageOf } from '../common/errors.js';
import { endsWithin } from '../common/maybe-promise.js';
import { fileStamp, Reading } from '../config/reading.js';
import { compile } from './compile.js';
import { type Configuration, compileFiles, type LoadOptions } from './load.js';
import type { Services } from './services.js';

// Polling sees every kind of change alike, Kubernetes' swap of a `..data` link included.
const POLL_MS = 250;
/** A file that keeps changing is read after this many polls all the same. */
const MAX_UNSETTLED_POLLS = 4;
/** How long a reload waits for new key sets and stores before it takes effect. */
const WARM_UP_MS = 1000;
/** How long replaced services stay open for the requests that still use them. */
const RETIREMENT_MS = 10_000;

export interface ReloadListener {
  reloaded(configuration: Configuration, files: readonly string[]): void;
  failed(problem: string): void;
}

type Stamps = ReadonlyMap<string, string>;

function changedFiles(stamps: Stamps): string[] {
  return [...stamps].filter(([file, stamp]) => fileStamp(file) !== stamp).map(([file]) => file);
}

/** The configuration in force, which follows its files. A faulty change leaves the last good one. */
export class LiveConfiguration {
  current: Configuration;
  readonly #files: readonly string[];
  readonly #options: LoadOptions;
  #stamps: Stamps;
  #listener: ReloadListener | undefined;
  #timer: NodeJS.Timeout | undefined;
  #reloading: Promise<void> | undefined;
  #requested = false;
  #lastSeen = '';
  #unsettledPolls = 0;
  readonly #retiring = new Map<NodeJS.Timeout, () => Promise<void>>();

  private constructor(files: readonly string[], options: LoadOptions, first: Configuration, stamps: Stamps) {
    this.#files = files;
    this.#options = options;
    this.current = first;
    this.#stamps = stamps;
  }

  static async open(files: readonly string[], options: LoadOptions): Promise<LiveConfiguration> {
    const reading = new Reading();
    return new LiveConfiguration(
      files,
      options,
      await compileFiles(compile, files, options, reading),
      reading.stamps,
    );
  }

  watch(listener: ReloadListener): void {
    this.#listener = listener;
    this.#timer = setInterval(() => this.#poll(), POLL_MS).unref();
  }

  /** Reloads at the next poll, changed or not. */
  requestReload(): void {
    this.#requested = true;
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#reloading;
    await Promise.all([...this.#retiring.values()].map((retire) => retire()));
    await this.current.close();
  }

  #poll(): void {
    if (this.#reloading) return;
    const changed = changedFiles(this.#stamps);
    if (changed.length === 0 && !this.#requested) return;
    // The first half of a file being written may be valid, and allow more than the whole does.
    const seen = changed.map(fileStamp).join();
    const settled = seen === this.#lastSeen || ++this.#unsettledPolls > MAX_UNSETTLED_POLLS;
    this.#lastSeen = seen;
    if (!settled) return;
    [this.#requested, this.#unsettledPolls, this.#lastSeen] = [false, 0, ''];
    this.#reloading = this.#reload(changed).finally(() => {
      this.#reloading = undefined;
    });
  }

  async #reload(changed: readonly string[]): Promise<void> {
    const previous = this.current;
    const reading = new Reading();
    try {
      const next = await compileFiles(compile, this.#files, this.#options, reading, previous.services);
      // Some files may be from before a swap and others from after it; the next poll tries again.
      if (reading.stamps.size > 1 && changedFiles(reading.stamps).length > 0)
        return await next.services.without(previous.services).close();
      await endsWithin(next.start(), WARM_UP_MS);
      this.current = next;
      this.#retire(previous.services.without(next.services));
      this.#listener?.reloaded(next, changed);
    } catch (error) {
      this.#listener?.failed(messageOf(error));
    } finally {
      this.#stamps = reading.stamps;
    }
  }

  #retire(leftovers: Services): void {
    const retire = (): Promise<void> => {
      clearTimeout(timer);
      this.#retiring.delete(timer);
      return leftovers.close();
    };
    const timer = setTimeout(retire, RETIREMENT_MS).unref();
    this.#retiring.set(timer, retire);
  }
}
