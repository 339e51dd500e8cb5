import type { Reporter, TestModule, Vitest } from 'vitest/node';

const RULE = '!'.repeat(100);

function skippedIn(module: TestModule): string[] {
  const suites = [...module.children.allTests('skipped')].map((test) =>
    test.parent.type === 'suite' && test.parent.state() === 'skipped' ? test.parent.fullName : test.fullName,
  );
  return [...new Set(suites)].map((name) => `${module.relativeModuleId} > ${name}`);
}

/** Ends the run with what was skipped and why. With CI=true, a skip fails the run. */
export class SkipReporter implements Reporter {
  #vitest!: Vitest;

  onInit(vitest: Vitest): void {
    this.#vitest = vitest;
  }

  onTestRunEnd(modules: readonly TestModule[]): void {
    // Choosing tests by name marks the others as skipped, and so does a failed hook.
    if (this.#vitest.config.testNamePattern) return;
    const skipped = modules.filter((module) => module.state() !== 'failed').flatMap(skippedIn);
    if (skipped.length === 0) return;
    const missing = this.#vitest.getRootProject().getProvidedContext().missingPrograms ?? [];
    const lines = [...skipped.map((name) => `SKIPPED ${name}`), ...missing.map((why) => `MISSING ${why}`)];
    console.error([RULE, ...lines, RULE].join('\n'));
    if (process.env.CI === 'true') process.exitCode = 1;
  }
}
