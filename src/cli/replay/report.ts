import { printable, styled } from '../terminal.js';
import type { ReplayCounts, ReplayReport } from './index.js';
import type { ChangeGroup } from './tally.js';

const COUNT_WIDTH = 9;
const MAX_ROUTES_NAMED = 10;
const INDENT = ' '.repeat(COUNT_WIDTH + 2);

function number(count: number): string {
  return count.toLocaleString('en-US');
}

function countLine(count: number, text: string): string {
  return `${number(count).padStart(COUNT_WIDTH)}  ${printable(text)}`;
}

function groupLines({ count, before, after, reason, callers, example }: ChangeGroup): string[] {
  const details = [
    ...(reason ? [reason] : []),
    `callers: ${callers.join(', ')}`,
    `example: ${example.method} ${example.path} (decision ${example.decisionId})`,
  ];
  return [countLine(count, `${before} → ${after}`), ...details.map((line) => INDENT + printable(line))];
}

function changeLines(title: string, groups: readonly ChangeGroup[]): string[] {
  const routes = [...new Set(groups.map(({ route }) => route))];
  const lines = routes.flatMap((route) => [
    `  ${styled('bold', printable(route ?? '(no route)'))}`,
    ...groups.filter((group) => group.route === route).flatMap(groupLines),
  ]);
  return lines.length > 0 ? [title, ...lines, ''] : [];
}

function routesLine(routes: readonly string[]): string {
  const more =
    routes.length > MAX_ROUTES_NAMED ? `, and ${number(routes.length - MAX_ROUTES_NAMED)} more` : '';
  return printable(`  no request was replayed on: ${routes.slice(0, MAX_ROUTES_NAMED).join(', ')}${more}`);
}

function notReplayedLines({ notReplayedCauses, routesNotReplayed, warnings }: ReplayReport): string[] {
  const lines = [
    ...notReplayedCauses.map(({ count, route, detail }) =>
      countLine(count, route ? `${route}: ${detail}` : detail),
    ),
    ...(routesNotReplayed.length > 0 ? [routesLine(routesNotReplayed)] : []),
    ...warnings.map((warning) => `  ${warning}`),
  ];
  return lines.length > 0 ? [styled('yellow', 'Not replayed'), ...lines, ''] : [];
}

export function countsText({
  decisions,
  unchanged,
  changed,
  shadowChanged,
  notReplayed,
}: ReplayCounts): string {
  const parts = [
    `${number(notReplayed)} not replayed`,
    `${number(changed)} changed`,
    ...(shadowChanged > 0 ? [`${number(shadowChanged)} changed in shadow only`] : []),
    `${number(unchanged)} unchanged`,
  ];
  return `${number(decisions)} decision${decisions === 1 ? '' : 's'}: ${parts.join(', ')}`;
}

export function replayReportLines(report: ReplayReport): string[] {
  const { changes, assumptions, otherLines } = report;
  const whose = (shadowOnly: boolean): ChangeGroup[] =>
    changes.filter((group) => group.shadowOnly === shadowOnly);
  return [
    ...notReplayedLines(report),
    ...changeLines(styled('red', 'Changed'), whose(false)),
    ...changeLines(styled('yellow', 'Changed in shadow only'), whose(true)),
    ...assumptions.map((assumption) => styled('dim', `assumed: ${assumption}`)),
    ...(otherLines > 0 ? [styled('dim', `other lines skipped: ${number(otherLines)}`)] : []),
    countsText(report),
  ];
}
