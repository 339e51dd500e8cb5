// `npm test [-- vitest arguments]`: installs what is missing, builds, and runs the tests.
import { installAndBuild, runOrExit } from './lib/project.js';

installAndBuild();
runOrExit(process.execPath, ['node_modules/vitest/vitest.mjs', 'run', ...process.argv.slice(2)]);
