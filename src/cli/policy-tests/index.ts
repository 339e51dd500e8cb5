import type { Variables } from '../../config/substitution.js';
import type { ExplanationStep } from '../../core/explanation.js';
import { loadForSimulation } from '../simulation/load.js';
import { Coverage, type CoverageCount, policyUsesOf } from './coverage.js';
import type { TestCase } from './test-case.js';
import { findTestFiles, readTestFiles, type TestFile } from './test-file.js';
import { type Simulate, simulator } from './test-snapshot.js';

/** Denials that no rule of the configuration gave. */
const ACCIDENTAL_DENIALS: readonly (string | undefined)[] = ['no_route', 'internal_error', 'unavailable'];

export interface CaseResult {
  readonly name: string;
  readonly file: string;
  readonly line: number | undefined;
  readonly passed: boolean;
  readonly request?: string;
  readonly problems: readonly string[];
  /** Kept only for a failure. */
  readonly explanation: readonly ExplanationStep[];
}

export interface TestReport {
  readonly passed: number;
  readonly failed: number;
  /** Whether denials were enforced. */
  readonly enforce: boolean;
  readonly coverage: { readonly routes: CoverageCount; readonly policies: CoverageCount };
  readonly cases: readonly CaseResult[];
  /** Where the tests prove less than they seem to. */
  readonly warnings: readonly string[];
}

export interface TestOptions {
  /** Test files and folders. The default is the configuration's folder. */
  readonly files?: readonly string[];
  /** Decides as if the configuration did not say `enforce: false`. */
  readonly enforce?: boolean | undefined;
  readonly variables?: Variables;
}

async function runCase(
  testCase: TestCase,
  simulate: Simulate,
  coverage: Coverage,
  warnings: string[],
): Promise<Pick<CaseResult, 'request' | 'problems' | 'explanation'>> {
  if ('problem' in testCase) return { problems: [testCase.problem], explanation: [] };
  const run = await simulate(testCase.scenario);
  coverage.add(run);
  const problems = run.missingInput === undefined ? testCase.check(run.decision) : [run.missingInput];
  const { code } = run.decision;
  if (problems.length === 0 && testCase.takesAnyDenial && ACCIDENTAL_DENIALS.includes(code))
    warnings.push(
      `${testCase.name} passes only because of ${code}; write \`expect: ${code}\` if that is meant`,
    );
  return { request: testCase.request, problems, explanation: problems.length > 0 ? run.explanation : [] };
}

async function runFile(
  { source, cases }: TestFile,
  simulate: Simulate,
  coverage: Coverage,
  warnings: string[],
): Promise<CaseResult[]> {
  const positions = await source.locate(cases.map(({ path }) => ({ path, part: 'key' })));
  const results: CaseResult[] = [];
  for (const [index, testCase] of cases.entries()) {
    const result = await runCase(testCase, simulate, coverage, warnings);
    const passed = result.problems.length === 0;
    results.push({ name: testCase.name, file: source.name, line: positions[index]?.line, passed, ...result });
  }
  return results;
}

/** Throws a UsageError for an error in the configuration or a test file, and if there is nothing to run. */
export async function runPolicyTests(
  configFiles: readonly string[],
  options: TestOptions = {},
): Promise<TestReport> {
  const { files = [], variables } = options;
  const configuration = await loadForSimulation(configFiles, {
    runsPlugins: true,
    inspect: policyUsesOf,
    variables,
  });
  try {
    const enforce = options.enforce || configuration.enforce;
    const simulate = simulator({ ...configuration, enforce });
    const coverage = new Coverage(configuration.facts);
    const byFile: CaseResult[][] = [];
    const testFiles = await readTestFiles(findTestFiles(files, configFiles), configuration);
    const warnings = testFiles.flatMap((file) => file.warnings);
    for (const file of testFiles) byFile.push(await runFile(file, simulate, coverage, warnings));
    const cases = byFile.flat();
    const passed = cases.filter((each) => each.passed).length;
    return {
      passed,
      failed: cases.length - passed,
      enforce,
      coverage: coverage.of(configuration),
      cases,
      warnings,
    };
  } finally {
    await configuration.close();
  }
}
