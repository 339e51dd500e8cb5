import type { CaseResult } from './index.js';

/** XML 1.0 cannot hold most control characters, even as references. */
function escaped(text: string): string {
  return text
    .toWellFormed()
    .replace(/[^\t\n -\ufffd]/g, '\ufffd')
    .replace(/[<>&"]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function attributes(values: Readonly<Record<string, string | number | undefined>>): string {
  return Object.entries(values)
    .map(([name, value]) => (value === undefined ? '' : ` ${name}="${escaped(String(value))}"`))
    .join('');
}

function totals(cases: readonly CaseResult[]): Record<string, number> {
  return { tests: cases.length, failures: cases.filter(({ passed }) => !passed).length, errors: 0 };
}

/** One suite for each file. `details` gives the text of a failure. */
export function junitXml(cases: readonly CaseResult[], details: (failure: CaseResult) => string): string {
  const caseXml = (result: CaseResult): string => {
    const { name, file, line, passed, problems } = result;
    const opening = `    <testcase${attributes({ name, classname: file, file, line })}`;
    if (passed) return `${opening}/>`;
    const failure = `<failure${attributes({ message: problems.join('; ') })}>${escaped(details(result))}</failure>`;
    return `${opening}>\n      ${failure}\n    </testcase>`;
  };
  const suites = [...new Set(cases.map(({ file }) => file))].flatMap((name) => {
    const own = cases.filter(({ file }) => file === name);
    return [`  <testsuite${attributes({ name, ...totals(own) })}>`, ...own.map(caseXml), '  </testsuite>'];
  });
  const opening = `<testsuites${attributes({ name: 'postern', ...totals(cases) })}>`;
  return ['<?xml version="1.0" encoding="UTF-8"?>', opening, ...suites, '</testsuites>', ''].join('\n');
}
