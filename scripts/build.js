// Builds dist/. The code that every `serve` loads is bundled, which halves its start-up time and saves 15 MB.
import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** The other dependencies are loaded from node_modules, and only by the features that use them. */
const BUNDLED = ['@grpc/grpc-js', 'commander', 'ipaddr.js', 'jose', 'lru-cache', 'pino', 'yaml', 'zod'];

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

function licensesOf(inputs) {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []));
  return [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(`${folder}/${file}`, 'utf8') : ''}`;
  });
}

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly'], {
  stdio: 'inherit',
});

const { metafile } = await build({
  absWorkingDir: process.cwd(),
  entryPoints: [
    'src/index.ts',
    'src/cli/main.ts',
    'src/settings/parser-worker.ts',
    'src/keys/file-worker.ts',
  ],
  outdir: 'dist',
  // As deep as src/common/package-files.ts, which finds the package's root from there.
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  // The bundled CommonJS packages call `require`.
  banner: {
    js: "import{createRequire as requireFrom}from'node:module';const require=requireFrom(import.meta.url);",
  },
  // V8 keeps the text in memory. Names stay, so that a stack trace can be read.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  metafile: true,
});

writeFileSync('dist/bundled-licenses.txt', licensesOf(Object.keys(metafile.inputs)).join('\n\n'));
chmodSync('dist/cli/main.js', 0o755);

// The console runs in a browser, as one script and one style sheet. `npm run lint` checks its types.
await build({
  absWorkingDir: process.cwd(),
  entryPoints: ['main.ts', 'main.css', 'index.html', 'icon.svg'].map((name) => `src/console/${name}`),
  outdir: 'dist/console',
  bundle: true,
  format: 'esm',
  target: 'es2023',
  loader: { '.html': 'copy', '.svg': 'copy' },
});
