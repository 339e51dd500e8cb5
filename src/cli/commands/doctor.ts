import type { Command } from 'commander';
import { UsageError } from '../../common/errors.js';
import { Dump } from '../doctor/dump.js';
import { examine } from '../doctor/index.js';
import { readNeeds } from '../doctor/needs.js';
import { reportText } from '../doctor/report-text.js';
import { readInput } from '../input.js';
import { collect, printJson } from '../options.js';
import { portOption } from '../port-option.js';

const MAX_DUMP_BYTES = 256 * 1024 * 1024;

interface Options {
  readonly config?: string[];
  readonly baseline?: string;
  readonly skipPort?: number[];
  readonly cluster?: string[];
  readonly strict?: boolean;
  readonly json?: boolean;
}

async function doctor(file: string, _options: Options, command: Command): Promise<void> {
  const { config, baseline, skipPort, cluster, strict, json } = command.optsWithGlobals<Options>();
  if (baseline && !config) throw new UsageError('--baseline has no effect without -c');
  const needs = config && (await readNeeds(config));
  const dump = new Dump(await readInput(file, MAX_DUMP_BYTES));
  const report = examine(dump, { skipPorts: skipPort, clusters: cluster, needs });
  if (!report.sound || (strict && report.findings.length > 0)) process.exitCode = 1;
  if (json) printJson(report);
  else console.log(reportText(report, needs !== undefined));
}

export function register(program: Command): void {
  program
    .command('doctor')
    .description(
      'check that a proxy asks postern on every port; with -c, also that it sends what that configuration needs',
    )
    .argument(
      '<file>',
      "the output of `istioctl proxy-config all POD -o json` or Envoy's /config_dump; - for stdin",
    )
    .option(
      '--skip-port <port>',
      'accept that this port is unchecked (9192 of a sidecar needs no option); may repeat',
      portOption,
    )
    .option(
      '--cluster <name>',
      "postern's cluster, if its host name lacks the word postern; may repeat",
      collect,
    )
    .option('--strict', 'exit 1 on warnings too')
    .option('--json', 'print one JSON value')
    .action(doctor);
}
