import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import type { Command } from 'commander';
import { messageOf, UsageError } from '../../common/errors.js';
import { configFiles, printJson } from '../options.js';
import { runPolicyTests, type TestReport } from '../policy-tests/index.js';
import { junitXml } from '../policy-tests/junit.js';
import { failureLines, testReportLines } from '../policy-tests/report.js';

interface Options {
  readonly junit?: string;
  readonly strict?: boolean;
  readonly enforce?: boolean;
  readonly verbose?: boolean;
  readonly json?: boolean;
}

function writeJunit(file: string, { cases }: TestReport): void {
  const xml = junitXml(cases, (failure) => stripVTControlCharacters(failureLines(failure).join('\n')));
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, xml);
  } catch (error) {
    throw new UsageError(`cannot write ${file}: ${messageOf(error)}`);
  }
}

async function test(files: string[], options: Options, command: Command): Promise<void> {
  const report = await runPolicyTests(configFiles(command), { files, enforce: options.enforce });
  if (options.json) printJson(report);
  else console.log(testReportLines(report, options.verbose ?? false).join('\n'));
  if (options.junit !== undefined) writeJunit(options.junit, report);
  const hasGaps = Object.values(report.coverage).some(({ unreached }) => unreached.length > 0);
  process.exitCode = report.failed > 0 || (options.strict && hasGaps) ? 1 : 0;
}

export function register(program: Command): void {
  program
    .command('test')
    .description('run policy tests written in YAML, with coverage; exit 1 if one fails')
    .argument(
      '[file...]',
      'test files or folders (default: each *.test.yaml, .yml or .json beside the configuration)',
    )
    .option('--junit <file>', 'also write the results as JUnit XML')
    .option('--strict', 'also exit 1 if no case reaches a route or a named policy')
    .option('--enforce', 'test as if the configuration did not say `enforce: false`')
    .option('-v, --verbose', 'list the cases that pass, and explain every failure')
    .option('--json', 'print one JSON value')
    .action(test);
}
