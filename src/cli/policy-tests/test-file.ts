import { readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { UsageError } from '../../common/errors.js';
import { suggestion } from '../../common/suggest.js';
import { isMap, quoted } from '../../common/values.js';
import type { Compiled } from '../../compile/compile.js';
import { ConfigurationError } from '../../compile/load.js';
import type { SourceFile } from '../../config/findings.js';
import { Reading } from '../../config/reading.js';
import { Setting } from '../../config/setting.js';
import { Callers } from './callers.js';
import { mismatches, readExpectation } from './expectation.js';
import { type FileParts, readMatrix } from './matrix.js';
import { merged, readTarget, scenarioOf } from './scenario.js';
import { caseSchema, fileSchema } from './schema.js';
import type { TestCase } from './test-case.js';

const TEST_FILE = /\.test\.(?:ya?ml|json)$/;

export interface TestFile {
  readonly source: SourceFile;
  readonly cases: readonly TestCase[];
  readonly warnings: readonly string[];
}

function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

function testFilesIn(folder: string): string[] {
  const names = readdirSync(folder).filter((name) => TEST_FILE.test(name));
  const files = names.sort().map((name) => join(folder, name));
  if (files.length > 0) return files;
  throw new UsageError(`there is no *.test.yaml in ${quoted(folder, 400)}; write one, or name a test file`);
}

/** The files and folders named; or else the folder of the first configuration file. */
export function findTestFiles(named: readonly string[], [configFile = '']: readonly string[]): string[] {
  const paths = named.length > 0 ? named : [dirname(configFile)];
  return [...new Set(paths.flatMap((path) => (isFolder(path) ? testFilesIn(path) : path)))];
}

function readCase(
  setting: Setting,
  index: number,
  { configuration, callers, defaults }: FileParts,
): TestCase[] {
  const written = setting.parse(caseSchema);
  if (!written) return [];
  const target = readTarget(setting.at('request'), setting.has('mcp') ? 'POST' : 'GET');
  const caller = callers.of(setting.at('identity'));
  const expected = readExpectation(setting.at('expect'));
  const route = expected?.route;
  if (route !== undefined && !configuration.routes.some((entry) => entry.route.name === route)) {
    const names = configuration.routes.map((entry) => entry.route.name);
    setting
      .at('expect')
      .at('route')
      .mistake(`no route has this name${suggestion(route, names)}`);
  }
  if (!target || !caller || !expected) return [];
  const request = `${target.method} ${target.url}`;
  return [
    {
      name: written.name ?? `${request} as ${caller.name}`,
      path: ['cases', index],
      request,
      scenario: scenarioOf(target, caller, merged(defaults, caller.requestOptions, written)),
      // A mistyped path gets 403 too.
      takesAnyDenial:
        !expected.code && (expected.status ? expected.status === 403 : expected.allowed === false),
      check: (decision) => mismatches(expected, decision),
    },
  ];
}

function readCases(root: Setting, configuration: Compiled, warn: FileParts['warn']): TestCase[] {
  if (!isMap(root.value)) return root.mistake('the file must be a map, beginning with `version: 1`') ?? [];
  const written = root.parse(fileSchema);
  const callers = new Callers(root.at('identities'), configuration.authenticators.all);
  const parts = { configuration, callers, defaults: written?.defaults ?? {}, warn };
  const cases = Array.isArray(root.at('cases').value) ? root.at('cases').items() : [];
  const hasMatrix = root.has('matrix') && configuration.routes.length > 0;
  if (cases.length === 0 && !hasMatrix) root.mistake('there is nothing to test; write `cases` or a `matrix`');
  return [
    ...cases.flatMap((each, index) => readCase(each, index, parts)),
    ...readMatrix(root.at('matrix'), parts),
  ];
}

/** Throws a ConfigurationError with every error in the files. */
export async function readTestFiles(names: readonly string[], configuration: Compiled): Promise<TestFile[]> {
  const reading = new Reading();
  const files: TestFile[] = [];
  for (const name of names) {
    const layer = await reading.open(name);
    if (!layer) continue;
    const warnings: string[] = [];
    const cases = readCases(new Setting([layer], layer, reading), configuration, (each) =>
      warnings.push(each),
    );
    files.push({ source: layer.file, cases, warnings });
  }
  const mistakes = await reading.findings.list();
  if (mistakes.length > 0) throw new ConfigurationError(mistakes);
  return files;
}
