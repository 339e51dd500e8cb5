// Compiles src/ into dist/.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const inProject = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

rmSync(inProject('dist'), { recursive: true, force: true });
execFileSync(process.execPath, [inProject('node_modules/typescript/bin/tsc'), '-p', inProject('')], {
  stdio: 'inherit',
});
chmodSync(inProject('dist/cli/main.js'), 0o755);
