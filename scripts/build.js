// Builds dist/. The code that every `serve` loads is bundled, which halves its start-up time and saves 15 MB.
import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build as buildForBrowser } from 'esbuild';
import { build } from 'rolldown';

/** The other dependencies are loaded from node_modules, and only by the features that use them. */
const BUNDLED = ['@grpc/grpc-js', 'commander', 'ipaddr.js', 'jose', 'lru-cache', 'pino', 'yaml', 'zod'];

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const unbundled = Object.keys(dependencies).filter((name) => !BUNDLED.includes(name));

function licensesOf(inputs) {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []));
  return [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(`${folder}/${file}`, 'utf8') : ''}`;
  });
}

/** Importing a built-in module runs all its getters. Those of `node:http` load undici, at 40 ms on Node 24. */
const withoutBuiltinImports = {
  name: 'without-builtin-imports',
  renderChunk: (code) =>
    code.replace(
      /^import \{(.*)\} from ("node:.*");$/gm,
      (_, names, module) =>
        `const {${names.replaceAll(' as ', ': ')}} = process.getBuiltinModule(${module});`,
    ),
};

/** Gives the files that went in. */
async function bundle(entries, groups = []) {
  const { output } = await build({
    input: Object.fromEntries(entries.map((entry) => [entry, `src/${entry}.ts`])),
    external: (id) => unbundled.some((name) => id === name || id.startsWith(`${name}/`)),
    platform: 'node',
    transform: { target: 'node20.19' },
    plugins: [withoutBuiltinImports],
    output: {
      dir: 'dist',
      // As deep as src/common/package-files.ts, which finds the package's root from there.
      chunkFileNames: 'chunks/[name]-[hash].js',
      codeSplitting: { groups },
      comments: false,
      // V8 keeps the text in memory, at two bytes a character unless all are ASCII. Stack traces keep their names.
      minify: { mangle: { keepNames: true }, codegen: { asciiOnly: true, removeWhitespace: true } },
    },
  });
  return output.flatMap(({ moduleIds }) => moduleIds ?? []);
}

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--emitDeclarationOnly'], {
  stdio: 'inherit',
});

// One file loads faster than thirty, and nearly every command needs all of these.
const common = {
  name: 'common',
  test: /src[\\/](config[\\/]load|authn[\\/]jwt[\\/]authenticator|core[\\/].*)\.ts$/,
};
const inputs = [
  ...(await bundle(['index', 'cli/main'], [common])),
  ...(await bundle(['config/parser-worker', 'stores/api-keys/file-worker'])),
];
writeFileSync('dist/bundled-licenses.txt', licensesOf(inputs).join('\n\n'));
chmodSync('dist/cli/main.js', 0o755);

// The console runs in a browser, as one script and one style sheet. `npm run lint` checks its types.
await buildForBrowser({
  absWorkingDir: process.cwd(),
  entryPoints: ['main.ts', 'main.css', 'index.html', 'icon.svg'].map((name) => `src/server/console/${name}`),
  outdir: 'dist/console',
  bundle: true,
  format: 'esm',
  target: 'es2023',
  loader: { '.html': 'copy', '.svg': 'copy' },
});
