import { UsageError } from '../common/errors.js';
import { Metrics } from '../common/metrics.js';
import { isMap } from '../common/values.js';
import type { Build } from '../config/build.js';
import { type Finding, formatFinding, type Path } from '../config/findings.js';
import { Reading } from '../config/reading.js';
import { Setting } from '../config/setting.js';
import { substitute, type Variables } from '../config/substitution.js';
import { type Clock, type EmitEvent, type Log, silentLog } from '../core/environment.js';
import { type Compiled, compile } from './compile.js';
import { Services } from './services.js';

export interface LoadOptions {
  /** For `${VAR}`. The default is `process.env`. */
  readonly variables?: Variables;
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

async function readRoot(
  files: readonly string[],
  reading: Reading,
  { variables = process.env, needs }: CompileOptions,
): Promise<Setting | undefined> {
  const roots: Setting[] = [];
  for (const file of files) {
    const layer = await reading.open(file);
    if (!layer) continue;
    const written = new Setting([layer], layer, reading);
    // An empty file changes nothing.
    const filled = { ...layer, value: substitute(written, variables, needs) ?? {} };
    if (isMap(filled.value)) roots.push(new Setting([filled], filled, reading));
    else written.mistake('the file must be a map, beginning with `version: 1`');
  }
  // With a file missing, whatever it defines would be reported as missing too.
  return roots.length === files.length ? roots.reduce((base, later) => base.overlaidWith(later)) : undefined;
}

/** What comes with anything compiled from the files. */
export interface Lifecycle {
  readonly warnings: readonly Finding[];
  readonly services: Services;
  /** Fetches key sets and connects to stores. Resolves when each first attempt has ended, well or not. */
  start(): Promise<void>;
  close(): Promise<void>;
}

export interface Configuration extends Compiled, Lifecycle {}

/** Compiles all of a configuration, or the sections that a command needs. */
export type Compiler<T> = (root: Setting, environment: Omit<Build, 'name'>) => Promise<T>;

// Made here so that the closures hold none of the settings.
function lifecycleOf(services: Services, warnings: readonly Finding[]): Lifecycle {
  return { warnings, services, start: () => services.start(), close: () => services.close() };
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
  const services = new Services(log, previous);
  try {
    const root = await readRoot(files, reading, options);
    const keep = services.keep.bind(services);
    const compiled =
      root && (await compiler(root, { serving, clock, log, metrics, emitEvent: options.emitEvent, keep }));
    const findings = await reading.findings.list();
    const mistakes = findings.filter(({ severity }) => severity === 'mistake');
    if (!compiled || mistakes.length > 0) throw new ConfigurationError(mistakes);
    return { ...compiled, ...lifecycleOf(services, findings) };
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
