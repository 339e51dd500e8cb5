import type { ReplayCounts, ReplayReport } from './replay/index.js';
import type { ChangeGroup, UnknownGroup } from './replay/tally.js';
import { printable, styled } from './terminal.js';

const COUNT_WIDTH = 9;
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

function unknownLines(groups: readonly UnknownGroup[]): string[] {
  const lines = groups.map(({ count, route, detail }) =>
    countLine(count, route ? `${route}: ${detail}` : detail),
  );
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
    `${number(changed)} changed`,
    ...(shadowChanged > 0 ? [`${number(shadowChanged)} changed in shadow only`] : []),
    `${number(unchanged)} unchanged`,
    `${number(notReplayed)} not replayed`,
  ];
  return `${number(decisions)} decision${decisions === 1 ? '' : 's'}: ${parts.join(', ')}`;
}

export function replayReportLines(report: ReplayReport): string[] {
  const { changes, notReplayedCauses, assumptions, otherLines } = report;
  const whose = (shadowOnly: boolean): ChangeGroup[] =>
    changes.filter((group) => group.shadowOnly === shadowOnly);
  return [
    ...changeLines(styled('red', 'Changed'), whose(false)),
    ...changeLines(styled('yellow', 'Changed in shadow only'), whose(true)),
    ...unknownLines(notReplayedCauses),
    ...assumptions.map((assumption) => styled('dim', `assumed: ${assumption}`)),
    ...(otherLines > 0 ? [styled('dim', `other lines skipped: ${number(otherLines)}`)] : []),
    countsText(report),
  ];
}
