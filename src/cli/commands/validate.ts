import type { Command } from 'commander';
import { ConfigurationError } from '../../compile/load.js';
import { type Finding, formatFinding } from '../../config/findings.js';
import { configFiles, printJson, withConfiguration } from '../options.js';
import { counted } from '../terminal.js';

interface Options {
  readonly json?: boolean;
  readonly strict?: boolean;
}

async function examine(
  command: Command,
): Promise<{ routes?: number; mistakes: readonly Finding[]; warnings: readonly Finding[] }> {
  try {
    return await withConfiguration(command, ({ routes, warnings }) => ({
      routes: routes.length,
      mistakes: [],
      warnings,
    }));
  } catch (error) {
    if (!(error instanceof ConfigurationError)) throw error;
    return { mistakes: error.findings, warnings: [] };
  }
}

async function validate({ json, strict }: Options, command: Command): Promise<void> {
  const { routes, mistakes, warnings } = await examine(command);
  if (mistakes.length > 0 || (strict && warnings.length > 0)) process.exitCode = 2;
  if (json) return printJson({ valid: mistakes.length === 0, routes, mistakes, warnings });
  for (const finding of [...mistakes, ...warnings]) console.error(formatFinding(finding));
  const files = configFiles(command).join(' + ');
  if (routes === undefined) console.error(`${files}: ${counted(mistakes.length, 'mistake')}`);
  else
    console.log(
      `${files}: valid, with ${counted(routes, 'route')} and ${counted(warnings.length, 'warning')}`,
    );
}

export function register(program: Command): void {
  program
    .command('validate')
    .description('report every mistake in the configuration, and warn of risky settings')
    .option('--strict', 'exit 2 on warnings too')
    .option('--json', 'print one JSON value')
    .action(validate);
}
