import type { Command } from 'commander';
import { ConfigurationError } from '../../compile/load.js';
import { type Finding, formatFinding } from '../../config/findings.js';
import type { BaselineInfo } from '../../config/merge.js';
import { configFiles, printJson, withConfiguration } from '../options.js';
import { counted } from '../terminal.js';

interface Options {
  readonly json?: boolean;
  readonly strict?: boolean;
}

interface Result {
  readonly routes?: number;
  readonly baseline?: BaselineInfo | undefined;
  readonly mistakes: readonly Finding[];
  readonly warnings: readonly Finding[];
}

async function examine(command: Command): Promise<Result> {
  try {
    return await withConfiguration(command, ({ routes, baseline, warnings }) => ({
      routes: routes.length,
      baseline,
      mistakes: [],
      warnings,
    }));
  } catch (error) {
    if (!(error instanceof ConfigurationError)) throw error;
    return { mistakes: error.findings, warnings: [] };
  }
}

async function validate({ json, strict }: Options, command: Command): Promise<void> {
  const { routes, baseline, mistakes, warnings } = await examine(command);
  if (mistakes.length > 0 || (strict && warnings.length > 0)) process.exitCode = 2;
  if (json) return printJson({ valid: mistakes.length === 0, routes, baseline, mistakes, warnings });
  for (const finding of [...mistakes, ...warnings]) console.error(formatFinding(finding));
  const files = configFiles(command).join(' + ');
  if (routes === undefined) console.error(`${files}: ${counted(mistakes.length, 'error')}`);
  else
    console.log(
      `${files}: valid, with ${counted(routes, 'route')} and ${counted(warnings.length, 'warning')}`,
    );
  if (baseline) console.log(`under the baseline ${baseline.file}, ${baseline.digest}`);
}

export function register(program: Command): void {
  program
    .command('validate')
    .description('report every error in the configuration, and warn about risky settings')
    .option('--strict', 'exit 2 on warnings too')
    .option('--json', 'print one JSON value')
    .action(validate);
}
