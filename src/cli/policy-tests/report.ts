import { explanationLines } from '../explanation-text.js';
import { printable, styled } from '../terminal.js';
import type { CoverageCount } from './coverage.js';
import type { CaseResult, TestReport } from './index.js';

/** One error in a shared policy can fail every cell of a matrix. */
const MAX_FAILURES_EXPLAINED = 20;

function heading({ name, file, line, passed }: CaseResult): string {
  const mark = passed ? styled('green', 'PASS') : styled('red', 'FAIL');
  return `${mark} ${printable(name)} ${styled('dim', printable(`${file}:${line}`))}`;
}

export function failureLines({ request, problems, explanation }: CaseResult): string[] {
  const summary = [...(request === undefined ? [] : [request]), ...problems].map(printable);
  return explanation.length > 0 ? [...summary, '', ...explanationLines(explanation)] : summary;
}

function coverageLines(what: string, { total, unreached }: CoverageCount): string[] {
  if (total === 0) return [];
  return [
    `${total - unreached.length} of ${total} ${what} reached`,
    ...unreached.map((name) => `  ${styled('yellow', 'not reached:')} ${printable(name)}`),
  ];
}

export function testReportLines(report: TestReport, verbose: boolean): string[] {
  const { cases, passed, failed, coverage, enforce, warnings } = report;
  const failures = cases
    .filter((result) => !result.passed)
    .flatMap((failure, index) => {
      const explanation = verbose || index < MAX_FAILURES_EXPLAINED ? failure.explanation : [];
      return [
        heading(failure),
        ...failureLines({ ...failure, explanation }).map((line) => line && `  ${line}`),
        '',
      ];
    });
  return [
    ...(verbose ? cases.filter((result) => result.passed).map(heading) : []),
    ...failures,
    ...warnings.map((warning) => `${styled('yellow', 'warning:')} ${printable(warning)}`),
    ...coverageLines('routes', coverage.routes),
    ...coverageLines('policies', coverage.policies),
    ...(enforce ? [] : ['`enforce: false` allows every request; --enforce tests what it would refuse']),
    styled(failed > 0 ? 'red' : 'green', `${passed} passed, ${failed} failed`),
  ];
}
