import type { TestProject } from 'vitest/node';
import { obtainAll } from '../../../scripts/lib/programs.js';

declare module 'vitest' {
  interface ProvidedContext {
    missingPrograms: string[];
  }
}

/** Installs programs once, before any worker looks for them. */
export default function setup(project: TestProject): void {
  const missing = obtainAll();
  if (missing.length > 0 && process.env.CI === 'true') {
    throw new Error(`With CI=true no suite may be skipped, but these are missing:\n${missing.join('\n')}`);
  }
  project.provide('missingPrograms', missing);
}
