// Builds dist/: one readable file for each source file, and the console's page.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
chmodSync('dist/cli/main.js', 0o755);

// The console runs in a browser, as one script and one style sheet. `npm run lint` checks its types.
await build({
  absWorkingDir: process.cwd(),
  entryPoints: ['main.ts', 'main.css', 'index.html', 'icon.svg'].map((name) => `src/server/console/${name}`),
  outdir: 'dist/console',
  bundle: true,
  format: 'esm',
  target: 'es2023',
  loader: { '.html': 'copy', '.svg': 'copy' },
});
