import { messageOf } from '../../common/errors.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { formatDuration } from '../../common/quantities.js';
import type { Context } from '../../core/context.js';
import { DENIALS, type Denial, type Refusal } from '../../core/denial.js';
import type { Log } from '../../core/environment.js';
import type { Middleware, Verdict } from '../../core/snapshot.js';
import type { Plugin, PluginOutcome } from './api.js';
import { type Call, pluginContext } from './context.js';
import { TimeBudget } from './time-budget.js';
import { withoutRequestText } from './views.js';

export const DEFAULT_TIMEOUT_MS = 250;

export interface InstalledPlugin {
  readonly name: string;
  readonly run: Plugin;
  readonly timeoutMs: number;
  /** Frozen. */
  readonly options: Readonly<Record<string, unknown>>;
  readonly log: Log;
}

const STAGE_FAILED: Denial = { code: 'internal_error', reason: 'a later stage failed' };
const TOO_LATE: Denial = { code: 'internal_error', reason: 'the plugin has already ended' };

function statusOf(refusal: Refusal): number {
  return refusal.code === undefined
    ? refusal.response.status
    : (refusal.response ?? DENIALS[refusal.code]).status;
}

/** A later denial stays one, in the log and to the caller: a plugin can only give it another page. */
function combined(own: Verdict, later: Verdict): Verdict {
  if (!own || later?.code === undefined) return own ?? later;
  return own.code === undefined && own.response.status >= 300 ? { ...later, response: own.response } : later;
}

/** One plugin's turn with one request. */
class PluginCall implements Call {
  ended = false;
  readonly #plugin: InstalledPlugin;
  readonly #context: Context;
  readonly #rest: () => MaybePromise<Verdict>;
  readonly #resolve: (verdict: Verdict) => void;
  readonly #budget: TimeBudget;
  readonly #outcomes: unknown[] = [];
  #own: Verdict;
  #later: Verdict;
  #continued: Promise<PluginOutcome> | undefined;

  constructor(
    plugin: InstalledPlugin,
    context: Context,
    rest: () => MaybePromise<Verdict>,
    resolve: (verdict: Verdict) => void,
  ) {
    this.#plugin = plugin;
    this.#context = context;
    this.#rest = rest;
    this.#resolve = resolve;
    this.#budget = new TimeBudget(plugin.timeoutMs, () => this.#timeOut());
  }

  get continued(): boolean {
    return this.#continued !== undefined;
  }

  /** It counts at once, so that a plugin that forgets to return it still refuses. */
  refuse(refusal: Refusal): PluginOutcome {
    if (!this.ended) this.#own ??= refusal;
    return this.#outcomeOf(refusal);
  }

  async start(): Promise<void> {
    const { run, name, options, log } = this.#plugin;
    this.#budget.run();
    try {
      const returned = await run(pluginContext(this.#context, this, { name, options, log }), () =>
        this.#next(),
      );
      if (this.#continued) await this.#continued;
      if (!this.#budget.pause()) this.#timeOut();
      else if (returned !== undefined && !this.#outcomes.includes(returned))
        this.#fail('returned something that next(), deny() or respond() did not give');
      else if (!this.#own && !this.#continued) this.#fail('neither answered nor called next()');
      else this.#end(combined(this.#own, this.#later), this.#own);
    } catch (error) {
      this.#fail(`threw: ${withoutRequestText(describe(error), this.#context)}`);
    }
  }

  #next(): Promise<PluginOutcome> {
    if (this.#continued) return this.#continued;
    if (!this.ended && !this.#own && !this.#budget.pause()) this.#timeOut();
    if (this.ended || this.#own) return Promise.resolve(this.#outcomeOf(this.#own ?? TOO_LATE));
    this.#context.explain?.({
      stage: 'plugin',
      outcome: 'pass',
      name: this.#plugin.name,
      text: 'called next()',
    });
    const settled = (verdict: Verdict): PluginOutcome => {
      this.#later = verdict;
      if (!this.ended) this.#budget.run();
      return this.#outcomeOf(verdict);
    };
    // The core raises a later stage's error itself.
    this.#continued = Promise.resolve(this.#rest()).then(settled, () => settled(STAGE_FAILED));
    return this.#continued;
  }

  #outcomeOf(verdict: Verdict): PluginOutcome {
    const status = verdict ? statusOf(verdict) : 200;
    const outcome = Object.freeze({
      allowed: !verdict,
      status,
      code: verdict?.code,
      reason: verdict?.reason,
    });
    if (!this.ended) this.#outcomes.push(outcome);
    return outcome;
  }

  #timeOut(): void {
    this.#fail(`took more than ${formatDuration(this.#plugin.timeoutMs)}`);
  }

  #fail(how: string): void {
    if (this.ended) return;
    const { name, log } = this.#plugin;
    const denial: Denial = { code: 'internal_error', reason: `plugin "${name}" ${how}` };
    log.error({ decisionId: this.#context.decisionId, plugin: name, error: how }, 'a plugin failed');
    this.#end(denial, denial);
  }

  #end(verdict: Verdict, own: Verdict): void {
    if (this.ended) return;
    this.ended = true;
    this.#budget.pause();
    if (own)
      this.#context.explain?.({
        stage: 'plugin',
        outcome: 'fail',
        name: this.#plugin.name,
        text: own.reason,
      });
    this.#resolve(verdict);
  }
}

/** A plugin can throw anything, even what cannot be made into text. */
function describe(error: unknown): string {
  try {
    return String(messageOf(error));
  } catch {
    return 'a value that is not an Error';
  }
}

export function middlewareOf(plugin: InstalledPlugin): Middleware {
  return (context, next) =>
    new Promise((resolve) => void new PluginCall(plugin, context, next, resolve).start());
}
