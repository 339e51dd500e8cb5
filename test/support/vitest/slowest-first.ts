import { BaseSequencer, type TestSpecification } from 'vitest/node';

const SLOW = /\/deploy\/(install|image|churn)\.test\.ts$/;

/** With no earlier run to go by, vitest leaves small files for last, and these would then run alone. */
export class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const isSlow = ({ moduleId }: TestSpecification): number => Number(SLOW.test(moduleId));
    return (await super.sort(files)).sort((a, b) => isSlow(b) - isSlow(a));
  }
}
