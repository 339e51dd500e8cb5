import type { Command } from 'commander';
import { UsageError } from '../../common/errors.js';
import { configFiles, printJson } from '../options.js';
import { type ReplayCounts, replayLogs } from '../replay/index.js';
import { type LogSource, logSource } from '../replay/log-lines.js';
import { countsText, replayReportLines } from '../replay/report.js';

const TERMINAL_PROGRESS_MS = 200;
/** Elsewhere each report is a line of its own, as in a CI job's log. */
const LOGGED_PROGRESS_MS = 5000;

interface Options {
  readonly skipPlugins?: boolean;
  readonly strict?: boolean;
  readonly progress: boolean;
  readonly json?: boolean;
}

function redraw(text: string): void {
  process.stderr.write(`\r\u001b[K${text.slice(0, (process.stderr.columns || 80) - 1)}`);
}

function progressOf(sources: readonly LogSource[]): (counts: ReplayCounts, bytesRead: number) => void {
  const { isTTY } = process.stderr;
  const total = sources.reduce((sum, { bytes }) => sum + (bytes ?? Number.NaN), 0);
  let last = performance.now();
  return (counts, bytesRead) => {
    if (performance.now() - last < (isTTY ? TERMINAL_PROGRESS_MS : LOGGED_PROGRESS_MS)) return;
    last = performance.now();
    const share = total > 0 ? `${Math.min(100, Math.floor((100 * bytesRead) / total))}% ` : '';
    (isTTY ? redraw : console.error)(share + countsText(counts));
  };
}

async function replay(logs: string[], options: Options, command: Command): Promise<void> {
  const { skipPlugins, strict, progress, json } = options;
  const sources = [...new Set(logs)].map(logSource);
  const report = await replayLogs(configFiles(command), sources, {
    skipPlugins,
    onProgress: progress ? progressOf(sources) : undefined,
  }).finally(() => progress && process.stderr.isTTY && redraw(''));
  if (json) printJson(report);
  else console.log(replayReportLines(report).join('\n'));
  if (report.notReplayed === report.decisions)
    throw new UsageError('no decision could be replayed, so nothing is known about this configuration');
  // Under `enforce: false`, what is reported is all that a configuration decides.
  const changes = report.changed + (report.enforce ? 0 : report.shadowChanged);
  process.exitCode = changes > 0 || (strict && report.notReplayed > 0) ? 1 : 0;
}

export function register(program: Command): void {
  program
    .command('replay')
    .description('show which logged decisions this configuration would change; exit 1 if any')
    .argument(
      '<log...>',
      'logs written with `log.replay`, plain or gzipped, in UTF-8 or UTF-16LE; - is standard input',
    )
    .option('--skip-plugins', 'replay routes with plugins as if the plugins allowed every request')
    .option('--strict', 'also exit 1 if a decision cannot be replayed')
    .option('--no-progress', 'show no progress on standard error')
    .option('--json', 'print one JSON value')
    .action(replay);
}
