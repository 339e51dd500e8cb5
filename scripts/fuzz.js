// `npm run fuzz [-- SECONDS [FILE…]]`: runs each property test with a new seed, for that long (default 20).
import { installAndBuild, runOrExit } from './lib/project.js';

const [seconds = '20', ...files] = process.argv.slice(2);
if (!(Number(seconds) > 0)) {
  console.error('Usage: npm run fuzz -- [SECONDS [FILE…]]');
  process.exit(2);
}

installAndBuild();
process.env.FUZZ_SECONDS = seconds;
const timeout = String((Number(seconds) + 120) * 1000);
const options = ['--testNamePattern', 'property', '--testTimeout', timeout, '--reporter', 'verbose'];
runOrExit(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...options, ...files]);
