import { UsageError } from '../../../common/errors.js';
import { quoted } from '../../../common/values.js';
import { childOf, type Fields, ImportError, type OpenApiDocument } from './document.js';

const MAX_BASE_PATHS = 64;
const VARIABLE = /\{([^{}]*)\}/;
const ORIGIN = /^(?:[^/]*:)?\/\/([^/]*)|^((?:localhost|(?:[\w-]+\.)+[a-z]{2,})(?::\d+)?)(?=\/|$)/i;

export interface Servers {
  /** Without a trailing slash, so the root is empty. */
  readonly basePaths: readonly string[];
  readonly hosts: readonly string[];
}

function valuesOf(variable: unknown): string[] {
  const listed = childOf(variable, 'enum');
  const values = Array.isArray(listed) && listed.length > 0 ? listed : [childOf(variable, 'default')];
  return values.filter((value) => typeof value === 'string' || typeof value === 'number').map(String);
}

function partsOf(url: string): { host: string | undefined; path: string } {
  const [origin = '', host, bareHost] = ORIGIN.exec(url) ?? [];
  const segments = url
    .slice(origin.length)
    .replace(/[?#].*/s, '')
    .split('/');
  const path = segments
    .filter((segment) => segment !== '' && segment !== '.')
    .map((segment) => `/${segment}`);
  return { host: (host ?? bareHost)?.replace(/^.*@/s, ''), path: path.join('') };
}

/** One URL for each base path that the variables can give. A variable with no `enum` has only its default. */
function spellingsOf(url: string, variables: Fields): string[] {
  let spellings = [url];
  for (const [name, variable] of Object.entries(variables)) {
    const values = valuesOf(variable);
    if (values.length === 0) continue;
    const filled = spellings.flatMap((each) => values.map((value) => each.split(`{${name}}`).join(value)));
    spellings = [...new Map(filled.map((each) => [partsOf(each).path, each])).values()];
    if (spellings.length > MAX_BASE_PATHS) break;
  }
  return spellings;
}

/** Undefined if the list is absent or empty, so that the level above applies. */
export function readServers(document: OpenApiDocument, list: unknown): Servers | undefined {
  const urls = document.list(list ?? undefined, '`servers`').flatMap((entry) => {
    const { url, variables } = document.map(entry, 'a server');
    if (typeof url !== 'string') throw new ImportError('a server has no `url`');
    return spellingsOf(url.trim(), document.map(variables ?? undefined, "a server's `variables`"));
  });
  const parts = urls.map(partsOf);
  const basePaths = [...new Set(parts.map(({ path }) => path))];
  if (basePaths.length > MAX_BASE_PATHS)
    throw new UsageError(
      `a list of servers gives more than ${MAX_BASE_PATHS} base paths; keep those that you deploy`,
    );
  const unfilled = basePaths.map((path) => VARIABLE.exec(path)?.[1]).find((name) => name !== undefined);
  if (unfilled !== undefined) throw new ImportError(`the server variable ${quoted(unfilled)} has no value`);
  return urls.length > 0 ? { basePaths, hosts: parts.flatMap(({ host }) => host || []) } : undefined;
}

export function rootServers(document: OpenApiDocument): Servers {
  const { basePath = '/', servers } = document.root;
  if (document.version !== '2.0') return readServers(document, servers) ?? { basePaths: [''], hosts: [] };
  if (typeof basePath !== 'string' || VARIABLE.test(basePath))
    throw new ImportError('`basePath` is not a plain path');
  return { basePaths: [partsOf(`./${basePath}`).path], hosts: [] };
}
