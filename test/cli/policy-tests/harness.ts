import { runPolicyTests, type TestOptions, type TestReport } from '../../../src/cli/policy-tests/index.js';
import { type Files, tempFolder } from '../../support/folder.js';
import { writeConfig } from '../../support/postern.js';

export const AUTHENTICATORS = {
  users: { type: 'jwt', issuer: 'https://login.invalid', audience: 'shop' },
  partners: { type: 'apiKey', file: 'not-here.yaml' },
};

export function shop(routes: object[], more: object = {}): object {
  return { authenticators: AUTHENTICATORS, defaults: { authenticate: 'users' }, routes, ...more };
}

export function runTests(
  config: object,
  tests: object | string,
  options: TestOptions = {},
  files: Files = {},
): Promise<TestReport> {
  const folder = tempFolder({
    ...files,
    'a.test.yaml': typeof tests === 'string' ? tests : { version: 1, ...tests },
  });
  return runPolicyTests([writeConfig(folder, config)], { variables: {}, ...options });
}

export function failures({ cases }: TestReport): string[] {
  return cases.flatMap(({ name, problems }) => problems.map((problem) => `${name}: ${problem}`));
}
