// The workflows and shell scripts. They need GitHub or a cluster, so they are only linted.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { run } from '../support/child.js';
import { tempFolder } from '../support/folder.js';
import { inProject, lacks, programPath } from '../support/programs.js';

const WORKFLOWS = readdirSync(inProject('.github/workflows')).map((name) =>
  inProject(`.github/workflows/${name}`),
);
const textOf = (path: string): string => readFileSync(inProject(path), 'utf8');

test.skipIf(lacks('shellcheck'))('shellcheck passes the scripts', async () => {
  const scripts = ['scripts/kind.sh', '.ci/run'].map(inProject);
  expect(await run(programPath('shellcheck'), scripts)).toMatchObject({ code: 0, stdout: '' });
});

test.skipIf(lacks('shellcheck', 'actionlint'))(
  'actionlint passes the workflows, and reads their scripts',
  async () => {
    const lint = (files: string[]) =>
      run(programPath('actionlint'), ['-shellcheck', programPath('shellcheck'), ...files]);
    expect(await lint(WORKFLOWS)).toMatchObject({ code: 0, stdout: '' });
    const unquoted = tempFolder().write(
      'kind.yaml',
      textOf('.github/workflows/kind.yaml').replace('"$FORM"', '$FORM'),
    );
    expect(await lint([unquoted])).toMatchObject({ code: 1, stdout: expect.stringContaining('SC2086') });
  },
);

test('the kind workflow tries each form of the script, and each form has its manifests', () => {
  const forms = [...textOf('scripts/kind.sh').matchAll(/^ {2}([\w-]+)\) folder=(\S+)/gm)];
  const { on, jobs } = parse(textOf('.github/workflows/kind.yaml'));
  expect(Object.keys(on)).toEqual(['workflow_dispatch']);
  expect(jobs.demo.strategy.matrix.form).toEqual(forms.map(([, form]) => form));
  for (const [, , folder] of forms)
    expect(existsSync(inProject(`${folder}/kustomization.yaml`)), folder).toBe(true);
});
