// What commands share. A command throws UsageError for exit code 2, and sets `process.exitCode = 1` for a denial.
import { type Command, InvalidArgumentError } from 'commander';
import { normalizeAddress } from '../common/addresses.js';
import { parseInstant } from '../common/instants.js';
import { parseDuration } from '../common/quantities.js';
import { compile } from '../compile/compile.js';
import {
  type CompileOptions,
  type Compiler,
  type Configuration,
  compileFiles,
  type Lifecycle,
  type LoadOptions,
} from '../compile/load.js';

export function configFiles(command: Command): string[] {
  return (
    command.optsWithGlobals<{ config?: string[] }>().config ?? [process.env.POSTERN_CONFIG || 'postern.yaml']
  );
}

/** Runs `work` with what `compiler` makes of the configuration, unstarted, and then closes that. */
export async function withCompiled<Part extends object, T>(
  command: Command,
  compiler: Compiler<Part>,
  work: (compiled: Part & Lifecycle) => T | Promise<T>,
  options: CompileOptions = {},
): Promise<T> {
  const compiled = await compileFiles(compiler, configFiles(command), { serving: false, ...options });
  try {
    return await work(compiled);
  } finally {
    await compiled.close();
  }
}

/** The same with the whole configuration. Nothing decided with it is counted. */
export function withConfiguration<T>(
  command: Command,
  work: (configuration: Configuration) => T | Promise<T>,
  options?: LoadOptions,
): Promise<T> {
  return withCompiled(command, compile, work, options);
}

export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2));
}

/** For an option that may repeat. */
export function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** For an option whose earlier value would be dropped in silence, as if both had been acted on. */
export function single(text: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError('Give this option once.');
  return text;
}

export function addressOption(text: string, earlier?: string): string {
  const address = normalizeAddress(single(text, earlier));
  if (address === undefined) throw new InvalidArgumentError('Write an IPv4 or IPv6 address.');
  return address;
}

/** In milliseconds. */
export function durationOption(text: string): number {
  const duration = parseDuration(text);
  if (duration === undefined) throw new InvalidArgumentError('Write a duration such as 10s, 15m, 1h or 90d.');
  return duration;
}

/** In milliseconds since 1970. */
export function timeOption(text: string): number {
  const time = parseInstant(text);
  if (time === undefined)
    throw new InvalidArgumentError('Write a time such as 2027-03-29T07:30:00Z, or a date.');
  return time;
}

/** For `--claim name=value`, which may repeat. A value that reads as JSON is taken as such. */
export function claimOption(
  text: string,
  earlier: Readonly<Record<string, unknown>> = {},
): Record<string, unknown> {
  const [, name, written = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name === undefined) throw new InvalidArgumentError('Write name=value.');
  try {
    const value: unknown = JSON.parse(written);
    // A long id, or 1.10, would not survive as a number.
    return { ...earlier, [name]: typeof value === 'number' && String(value) !== written ? written : value };
  } catch {
    return { ...earlier, [name]: written };
  }
}
