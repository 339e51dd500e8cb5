import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type { Command } from 'commander';
import { messageOf, systemCodeOf, UsageError } from '../../common/errors.js';
import {
  developmentSecretFiles,
  EMPTY_KEY_FILE,
  type NewFile,
  starterConfiguration,
} from '../init/starter.js';
import { configFiles, printJson } from '../options.js';
import { counted } from '../terminal.js';

const MAX_LINES_SHOWN = 50;

interface InitOptions {
  readonly json?: boolean;
  readonly openapi?: string;
}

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

/** The configuration comes last, so that it exists only once the files that it names do. */
function writeAll(
  file: string,
  text: string,
  beside: readonly NewFile[],
): Record<'written' | 'kept', string[]> {
  const files = [
    ...beside.map((each) => ({ ...each, path: join(dirname(file), each.path) })),
    { path: file, text },
  ];
  const written = files.filter(create).map(({ path }) => path);
  return { written, kept: files.map(({ path }) => path).filter((path) => !written.includes(path)) };
}

function commandFor(file: string): string {
  return file === 'postern.yaml' ? 'postern' : `postern -c ${JSON.stringify(file)}`;
}

function writeStarter(file: string, json: boolean): void {
  const text = starterConfiguration(serviceName(dirname(file)));
  const { written } = writeAll(file, text, [...developmentSecretFiles(), EMPTY_KEY_FILE]);
  if (json) {
    printJson({ written });
    return;
  }
  const postern = commandFor(file);
  console.log(`Wrote ${written.join(', ')}. Try:

  TOKEN=$(${postern} token --subject alice --role Admin)
  ${postern} check -H "Authorization: Bearer $TOKEN" /admin/users
  ${postern} serve`);
}

async function writeImport(file: string, openapi: string, json: boolean): Promise<void> {
  const { importOpenApi } = await import('../init/openapi/index.js');
  const { configuration, files, routes, publicRoutes, ...imported } = importOpenApi(
    openapi,
    serviceName(dirname(file)),
  );
  const { written, kept } = writeAll(file, configuration, files);
  const reused = kept.filter((path) => !path.endsWith('.gitignore'));
  const warnings = [
    ...reused.map((path) => `${path} exists already, and is used as it is`),
    ...imported.warnings,
  ];
  if (json) {
    printJson({ written, routes, public: publicRoutes, warnings });
    return;
  }
  for (const warning of warnings.slice(0, MAX_LINES_SHOWN)) console.error(`warning: ${warning}`);
  if (warnings.length > MAX_LINES_SHOWN)
    console.error(`warning: and ${warnings.length - MAX_LINES_SHOWN} more, each a comment in ${file}`);

  if (publicRoutes.length > 0) {
    const more = publicRoutes.length - MAX_LINES_SHOWN;
    const shown = [...publicRoutes.slice(0, MAX_LINES_SHOWN), ...(more > 0 ? [`and ${more} more`] : [])];
    console.log(
      `${counted(publicRoutes.length, 'public route')}, which anyone may call:\n  ${shown.join('\n  ')}`,
    );
  }
  console.log(
    `Wrote ${written.join(', ')}, with ${counted(routes, 'route')}. Read its comments, then run: ${commandFor(file)} validate`,
  );
}

async function init({ json = false, openapi }: InitOptions, command: Command): Promise<void> {
  const [file = '', another] = configFiles(command);
  if (another !== undefined) throw new UsageError('init writes one file; give -c once');
  if (existsSync(file))
    throw new UsageError(`${file} exists already; remove it, or name another file with -c`);
  if (openapi === undefined) writeStarter(file, json);
  else await writeImport(file, openapi, json);
}

export function register(program: Command): void {
  program
    .command('init')
    .description('write a working configuration; existing files are never overwritten')
    .option('--openapi <file>', 'import a Swagger 2.0 or OpenAPI 3.0 to 3.2 document, in YAML or JSON')
    .option('--json', 'print one JSON value')
    .action(init);
}
