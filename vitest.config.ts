import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { SkipReporter } from './test/support/vitest/skip-reporter.js';
import { SlowestFirst } from './test/support/vitest/slowest-first.js';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: 'test/support/vitest/obtain-programs.ts',
    setupFiles: 'test/support/vitest/stop-after-tests.ts',
    reporters: ['default', new SkipReporter()],
    // Most files spend their time waiting for the servers they start, so one more runs than there are cores.
    maxWorkers: availableParallelism() + 1,
    // Loading the source anew for each file would take an eighth of the run.
    isolate: false,
    restoreMocks: true,
    unstubEnvs: true,
    // Every server that a test calls is on loopback, where a developer's proxy cannot reach it.
    env: { no_proxy: '*' },
    sequence: { sequencer: SlowestFirst },
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
