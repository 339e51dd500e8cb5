// A configuration compiled in this process, and requests decided without a server.
import assert from 'node:assert/strict';
import { Metrics } from '../../src/common/metrics.js';
import { compile as compileAll } from '../../src/compile/compile.js';
import { type Configuration, ConfigurationError, compileFiles } from '../../src/compile/load.js';
import { formatFinding } from '../../src/config/findings.js';
import { Reading } from '../../src/config/reading.js';
import type { ContextOptions } from '../../src/core/context.js';
import { decide } from '../../src/core/decide.js';
import type { Decision } from '../../src/core/decision.js';
import type { Header } from '../../src/core/denial.js';
import type { Log } from '../../src/core/environment.js';
import type { ExplanationStep } from '../../src/core/explanation.js';
import { type RequestDetails, requestFromUrl } from '../../src/core/request-from-url.js';
import { onCleanup } from './cleanup.js';
import { FakeClock } from './clock.js';
import { type Files, type Folder, tempFolder } from './folder.js';
import { type Config, type LogLine, writeConfig } from './postern.js';

export interface CompileOptions {
  files?: Files;
  folder?: Folder;
  variables?: Record<string, string>;
  clock?: FakeClock;
  serving?: boolean;
  /** False leaves the services unstarted. */
  start?: boolean;
}

export interface DecideOptions extends RequestDetails, ContextOptions {
  /** Sent as a bearer token. */
  token?: string;
}

export class InProcess {
  configuration!: Configuration;
  readonly folder: Folder;
  readonly clock: FakeClock;
  readonly metrics = new Metrics();
  readonly logs: LogLine[] = [];
  readonly #options: CompileOptions;

  constructor(options: CompileOptions) {
    this.folder = (options.folder ?? tempFolder()).writeAll(options.files ?? {});
    this.clock = options.clock ?? new FakeClock();
    this.#options = options;
    onCleanup(() => this.configuration?.close());
  }

  /** Loads the files again, as a reload does. */
  async reload(config?: Config): Promise<void> {
    if (config !== undefined) writeConfig(this.folder, config);
    const { variables = {}, serving, start = true } = this.#options;
    const at = (level: string) => (fields: LogLine, msg: string) => this.logs.push({ level, ...fields, msg });
    const log: Log = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
    const options = { variables, serving, log, clock: this.clock.now, metrics: this.metrics };
    const previous = this.configuration?.services;
    this.configuration = await compileFiles(
      compileAll,
      [this.folder.path('postern.yaml')],
      options,
      new Reading(),
      previous,
    );
    if (start) await this.configuration.start();
    await previous?.without(this.configuration.services).close();
  }

  get warnings(): string[] {
    return this.configuration.warnings.map(({ message }) => message);
  }

  /** `target` is "[METHOD ]URL", and the URL may be a path alone. */
  async decide(target: string, options: DecideOptions = {}): Promise<Decision> {
    const [, method = options.method, url] = /^(?:([A-Z]+) )?(.*)$/s.exec(target) as string[];
    const given = options.headers ?? {};
    const headers = Array.isArray(given) ? [...given] : Object.entries(given);
    if (options.token) headers.push(['authorization', `Bearer ${options.token}`]);
    return decide(this.configuration, requestFromUrl(url, { ...options, method, headers }), options);
  }

  /** The denial code; or "allowed", or "answered". */
  async outcome(target: string, options?: DecideOptions): Promise<string> {
    const { allowed, code } = await this.decide(target, options);
    return code ?? (allowed ? 'allowed' : 'answered');
  }

  async explain(target: string, options?: DecideOptions): Promise<ExplanationStep[]> {
    const steps: ExplanationStep[] = [];
    await this.decide(target, { ...options, explain: (step) => steps.push(step) });
    return steps;
  }
}

export async function compile(config: Config, options: CompileOptions = {}): Promise<InProcess> {
  const postern = new InProcess(options);
  await postern.reload(config);
  return postern;
}

/** Each mistake as "file:line:column: error: message". Fails if the configuration loads. */
export async function mistakesIn(config: Config, options: CompileOptions = {}): Promise<string[]> {
  const postern = new InProcess({ ...options, start: false });
  try {
    await postern.reload(config);
  } catch (error) {
    if (!(error instanceof ConfigurationError)) throw error;
    return error.findings.map((finding) => formatFinding(finding).replaceAll(`${postern.folder.dir}/`, ''));
  }
  return assert.fail('the configuration has no mistake');
}

/** Headers by name, with repeats joined by ", ". */
export function headerMap(headers: readonly Header[] = []): Record<string, string> {
  const map: Record<string, string> = {};
  for (const { name, value } of headers) map[name] = name in map ? `${map[name]}, ${value}` : value;
  return map;
}
