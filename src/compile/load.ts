import { UsageError } from '../common/errors.js';
import { Metrics } from '../common/metrics.js';
import type { Build } from '../config/build.js';
import { type Finding, formatFinding, type Path } from '../config/findings.js';
import { type BaselineInfo, mergeFiles } from '../config/merge.js';
import { Reading } from '../config/reading.js';
import type { Setting } from '../config/setting.js';
import type { Variables } from '../config/substitution.js';
import { type Clock, type EmitEvent, type Log, silentLog } from '../core/environment.js';
import { type Compiled, compile } from './compile.js';
import { catalogShape } from './schema.js';
import { Services } from './services.js';

export interface LoadOptions {
  /** For `${VAR}`. The default is `process.env`. */
  readonly variables?: Variables;
  /** The platform's file, which no other can weaken. The default is the variable `POSTERN_BASELINE`. */
  readonly baseline?: string | undefined;
  readonly clock?: Clock;
  readonly log?: Log;
  readonly metrics?: Metrics;
  readonly emitEvent?: EmitEvent | undefined;
  /** Whether requests are real, and count in the shared stores. The default is true. */
  readonly serving?: boolean;
}

export interface CompileOptions extends LoadOptions {
  /** For a command that compiles only some settings: the others' variables and files need not be at hand. */
  readonly needs?: (path: Path) => boolean;
}

/** Every mistake in a configuration. */
export class ConfigurationError extends UsageError {
  readonly findings: readonly Finding[];

  constructor(findings: readonly Finding[]) {
    super(findings.map(formatFinding).join('\n'));
    this.findings = findings;
  }
}

/** What comes with anything compiled from the files. */
export interface Lifecycle {
  readonly warnings: readonly Finding[];
  readonly baseline: BaselineInfo | undefined;
  readonly services: Services;
  /** Fetches key sets and connects to stores. Resolves when each first attempt has ended, well or not. */
  start(): Promise<void>;
  close(): Promise<void>;
}

export interface Configuration extends Compiled, Lifecycle {}

/** Compiles all of a configuration, or the sections that a command needs. */
export type Compiler<T> = (root: Setting, environment: Omit<Build, 'name'>) => Promise<T>;

// Made here so that the closures hold none of the settings.
function lifecycleOf(
  services: Services,
  warnings: readonly Finding[],
  baseline: Lifecycle['baseline'],
): Lifecycle {
  return { warnings, baseline, services, start: () => services.start(), close: () => services.close() };
}

/** Compiles the files, taking over those services of `previous` whose settings have not changed. */
export async function compileFiles<T extends object>(
  compiler: Compiler<T>,
  files: readonly string[],
  options: CompileOptions,
  reading = new Reading(),
  previous?: Services,
): Promise<T & Lifecycle> {
  if (files.length === 0) throw new UsageError('no configuration file was named');
  const { clock = Date.now, log = silentLog, metrics = new Metrics(), serving = true } = options;
  const { variables = process.env, baseline = variables.POSTERN_BASELINE || undefined, needs } = options;
  const services = new Services(log, previous);
  try {
    const catalogs = Object.keys(catalogShape);
    const merged = await mergeFiles({ files, baseline, catalogs, variables, needs }, reading);
    const keep = services.keep.bind(services);
    const compiled =
      merged &&
      (await compiler(merged.root, { serving, clock, log, metrics, emitEvent: options.emitEvent, keep }));
    const findings = await reading.findings.list();
    const mistakes = findings.filter(({ severity }) => severity === 'mistake');
    if (!compiled || mistakes.length > 0) throw new ConfigurationError(mistakes);
    return { ...compiled, ...lifecycleOf(services, findings, merged.baseline) };
  } catch (error) {
    await services.without(previous).close();
    throw error;
  }
}

/** Reads and compiles a configuration; later files are laid over earlier ones. Throws a ConfigurationError. */
export function loadConfiguration(
  files: string | readonly string[],
  options: LoadOptions = {},
): Promise<Configuration> {
  return compileFiles(compile, [files].flat(), options);
}
