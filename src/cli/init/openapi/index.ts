import { basename } from 'node:path';
import { UsageError } from '../../../common/errors.js';
import { developmentSecretFiles, EMPTY_KEY_FILE, type NewFile } from '../starter.js';
import { catchImportError, OpenApiDocument } from './document.js';
import { OperationReader } from './operations.js';
import { REFUSED, type Route, routesOf } from './routes.js';
import { type Authenticator, Schemes } from './schemes.js';
import { comment, flow, oneLine, pairs } from './yaml-text.js';

const LINE_WIDTH = 110;

export interface Imported {
  readonly configuration: string;
  /** What it names, relative to itself. */
  readonly files: readonly NewFile[];
  readonly routes: number;
  /** The `match` of each route that needs no credential. */
  readonly publicRoutes: readonly string[];
  /** Each is also a comment in the configuration. */
  readonly warnings: readonly string[];
}

function authenticatorLines({ name, settings, todo }: Authenticator): string[] {
  const notes = todo === undefined ? [] : [comment(`${name}: ${todo}`)];
  return [...notes, `${flow(name)}:`, ...pairs(settings).map((pair) => `  ${pair}`)];
}

function routeLines({ method, path, name, settings, notes }: Route): string[] {
  const route = { match: `${method} ${path}`, name, ...settings };
  const short = `- ${flow(route)}`;
  const lines =
    short.length <= LINE_WIDTH ? [short] : pairs(route).map((pair, index) => `${index ? ' ' : '-'} ${pair}`);
  return [...new Set(notes.map(({ text }) => comment(text))), ...lines];
}

function section(heading: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? ['', heading, ...lines.map((line) => `  ${line}`)] : [];
}

function mentions(routes: readonly Route[], key: string): Set<unknown> {
  return new Set(routes.flatMap(({ settings }) => settings[key]));
}

/** A configuration that allows what the OpenAPI document at `path` does, and refuses what it cannot express. */
export function importOpenApi(path: string, service: string): Imported {
  const document = new OpenApiDocument(path);
  const schemes = new Schemes(document, service);
  const { operations, omissions } = catchImportError(
    () => new OperationReader(document, schemes),
    (reason) => {
      throw new UsageError(`${path}: ${oneLine(reason)}`);
    },
  );
  if (operations.length === 0)
    throw new UsageError(`${path} has no operation under \`paths\` that could be a route`);
  const routes = routesOf(operations);
  const used = mentions(routes, 'authenticate');
  const authenticators = schemes.all.filter(({ name }) => used.has(name));

  const lines = [
    comment(`Imported from ${basename(path)}. A request that matches no route is refused.`),
    ...[...document.warnings].map(comment),
    ...pairs({ version: 1, name: service }),
    ...section('authenticators:', authenticators.flatMap(authenticatorLines)),
    ...section(
      'policies:',
      mentions(routes, 'require').has(REFUSED) ? pairs({ [REFUSED]: { when: false } }) : [],
    ),
    ...section('routes:', [...routes.flatMap(routeLines), ...[...omissions].map(comment)]),
  ];
  const warnings = [
    ...document.warnings,
    ...authenticators.flatMap(({ name, todo }) => (todo === undefined ? [] : `${name}: ${todo}`)),
    ...routes.flatMap(({ notes }) => notes.map(({ title, text }) => `${title}: ${text}`)),
    ...omissions,
  ];
  return {
    configuration: `${lines.join('\n')}\n`,
    files: [
      ...(authenticators.some((each) => each.usesDevelopmentSecret) ? developmentSecretFiles() : []),
      ...authenticators.flatMap(({ keyFile }) => (keyFile ? { ...EMPTY_KEY_FILE, path: keyFile } : [])),
    ],
    routes: routes.length,
    publicRoutes: routes.filter(({ isPublic }) => isPublic).map(({ method, path }) => `${method} ${path}`),
    warnings: [...new Set(warnings.map(oneLine))],
  };
}
