import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type { Command } from 'commander';
import { messageOf, systemCodeOf, UsageError } from '../../common/errors.js';
import {
  developmentSecretFiles,
  EMPTY_KEY_FILE,
  type NewFile,
  starterConfiguration,
} from '../../init/starter.js';
import { configFiles, printJson } from '../options.js';

/** The folder's name, as far as a service's name allows. */
function serviceName(folder: string): string {
  return (
    basename(resolve(folder))
      .replace(/[^\w.-]+/g, '-')
      .replace(/^[.-]+/, '')
      .slice(0, 63) || 'service'
  );
}

/** Never overwrites: a file that exists may hold keys in use. Says whether it wrote. */
function create({ path, text, mode }: NewFile): boolean {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text, { flag: 'wx', mode });
    return true;
  } catch (error) {
    if (systemCodeOf(error) === 'EEXIST' && existsSync(path)) return false;
    throw new UsageError(`cannot write ${path}: ${messageOf(error)}`);
  }
}

function init({ json }: { readonly json?: boolean }, command: Command): void {
  const [file = '', another] = configFiles(command);
  if (another !== undefined) throw new UsageError('init writes one file; give -c once');
  if (existsSync(file))
    throw new UsageError(`${file} exists already; remove it, or name another file with -c`);
  const folder = dirname(file);
  const beside = [...developmentSecretFiles(), EMPTY_KEY_FILE].map((each) => ({
    ...each,
    path: join(folder, each.path),
  }));
  const written = [...beside, { path: file, text: starterConfiguration(serviceName(folder)) }]
    .filter(create)
    .map(({ path }) => path);
  if (json) {
    printJson({ written });
    return;
  }
  const postern = file === 'postern.yaml' ? 'postern' : `postern -c ${JSON.stringify(file)}`;
  console.log(`Wrote ${written.join(', ')}. Try:

  TOKEN=$(${postern} token --sub alice --role Admin)
  ${postern} check -H "Authorization: Bearer $TOKEN" /admin/users
  ${postern} serve`);
}

export function register(program: Command): void {
  program
    .command('init')
    .description('write a working configuration')
    .option('--json', 'print one JSON value')
    .action(init);
}
