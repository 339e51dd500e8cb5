import { UsageError } from '../../../common/errors.js';
import { quoted } from '../../../common/values.js';
import { METHODS as ROUTE_METHODS } from '../../../stages/routing/template.js';
import { catchImportError, type Fields, ImportError, METHODS, type OpenApiDocument } from './document.js';
import { type ParameterType, parameterTypes } from './parameters.js';
import { type PathPart, parsePath, spans } from './path-template.js';
import type { Schemes } from './schemes.js';
import { type Access, NOBODY, readSecurity } from './security.js';
import { readServers, rootServers, type Servers } from './servers.js';

const MAX_OPERATIONS = 10_000;
const ANY_METHOD = 'x-amazon-apigateway-any-method';
const SPANS =
  'a parameter takes any number of segments, so the route also covers paths that the document leaves out';

/** One method on one path, under one base path. */
export interface Operation {
  /** As the document has it: `GET /orders/{id}`. */
  readonly title: string;
  readonly id: string | undefined;
  readonly method: string;
  readonly parts: readonly PathPart[];
  readonly access: Access;
  /** Where the route differs from the document, or may surprise. */
  readonly notes: readonly string[];
}

interface Reading {
  readonly id?: string | undefined;
  readonly servers: Servers;
  readonly types: ReadonlyMap<string, ParameterType>;
  readonly access: Access;
  readonly notes: readonly string[];
}

export class OperationReader {
  readonly operations: Operation[] = [];
  /** About operations that have no route at all. */
  readonly omissions = new Set<string>();
  readonly #document: OpenApiDocument;
  readonly #schemes: Schemes;
  readonly #servers: Servers;
  /** Why each of these paths cannot be read. */
  readonly #unreadable = new Map<string, string>();

  /** Throws an ImportError if the document's own `servers` or `paths` cannot be read. */
  constructor(document: OpenApiDocument, schemes: Schemes) {
    this.#document = document;
    this.#schemes = schemes;
    this.#servers = rootServers(document);
    for (const [path, item] of Object.entries(document.map(document.root.paths, '`paths`'))) {
      if (!path.startsWith('x-')) this.#readPath(path, item);
    }
    // Every method is refused then, or a wider route could let in what the path forbids.
    const methods = new Set([
      ...METHODS.map((each) => each.toUpperCase()),
      ...this.operations.map(({ method }) => method),
    ]);
    for (const [path, reason] of this.#unreadable) {
      for (const method of methods) this.#add(method, path, refusal(this.#servers, reason));
    }
  }

  #readPath(path: string, written: unknown): void {
    const document = this.#document;
    const read = (): void => {
      const item = document.map(written ?? undefined, 'the path');
      const operations = [
        ...[...METHODS, 'query']
          .filter((key) => key in item)
          .map((key) => [key.toUpperCase(), item[key]] as const),
        ...Object.entries(document.map(item.additionalOperations ?? undefined, '`additionalOperations`')),
        ...nonstandardOperations(item),
      ];
      for (const [method, operation] of operations)
        this.#add(method, path, this.#read(path, item, operation));
    };
    catchImportError<unknown>(read, (reason) => this.#unreadable.set(path, reason));
  }

  #read(path: string, item: Fields, written: unknown): Reading {
    const document = this.#document;
    let servers = this.#servers;
    const read = (): Reading => {
      servers = readServers(document, item.servers) ?? servers;
      if (written instanceof ImportError) throw written;
      const operation = document.map(written, 'the operation');
      servers = readServers(document, operation.servers) ?? servers;
      if (/[?#]/.test(path)) return refusal(servers, 'a path cannot contain a query or a fragment');
      const notes = this.#notesOn(servers);
      const types = catchImportError(
        () => parameterTypes(document, [item.parameters, operation.parameters]),
        (reason) => {
          notes.push(`the types of its parameters are not checked: ${reason}`);
          return new Map();
        },
      );
      if ('security' in item && !('security' in operation))
        throw new ImportError('OpenAPI ignores `security` on a path; move it to the operation');
      const security = 'security' in operation ? operation.security : document.root.security;
      if (security === undefined) notes.push('public, because the document gives it no `security`');
      const { access, problems } = readSecurity(security, document, this.#schemes);
      if (access.open && access.alternatives.length + problems.length > 0)
        notes.push('public, because {} in its `security` makes the credential optional');
      const effect =
        access.open || access.alternatives.length > 0 ? 'one entry of `security` is left out' : 'refused';
      notes.push(...problems.map((problem) => `${effect}: ${problem}`));
      const { operationId } = operation;
      return { id: typeof operationId === 'string' ? operationId : undefined, servers, types, access, notes };
    };
    return catchImportError(read, (reason) => refusal(servers, reason));
  }

  #notesOn({ hosts }: Servers): string[] {
    const notes: string[] = [];
    const usual = this.#servers.hosts;
    const [host] = hosts;
    if (host !== undefined && usual.length > 0 && !hosts.some((each) => usual.includes(each)))
      notes.push(`the document serves it from ${quoted(host)}; remove the route if that is another service`);
    return notes;
  }

  #add(method: string, path: string, { id, servers, types, access, notes }: Reading): void {
    const title = `${method} ${path}`;
    for (const base of servers.basePaths) {
      catchImportError<unknown>(
        () => {
          if (!ROUTE_METHODS.includes(method)) throw new ImportError('no route can name its method');
          const parts = parsePath(`${base}/${path.replace(/[?#].*/s, '')}`, types);
          const all = spans(parts) ? [...notes, SPANS] : notes;
          return this.operations.push({ title, id, method, parts, access, notes: all });
        },
        (reason) => this.omissions.add(`${title}: refused: ${reason}`),
      );
    }
    if (this.operations.length > MAX_OPERATIONS)
      throw new UsageError(
        `the document has more than ${MAX_OPERATIONS} operations, counting each base path; split it`,
      );
  }
}

/** Other tools serve these operations. They get a refusal, or a wider route could allow their requests. */
function nonstandardOperations(item: Fields): [method: string, ImportError][] {
  return METHODS.filter((method) => !(method in item)).flatMap((method) => {
    const key = Object.keys(item).find((each) => each === ANY_METHOD || each.toLowerCase() === method);
    return key ? [[method.toUpperCase(), new ImportError(`${quoted(key)} is not an OpenAPI method`)]] : [];
  });
}

function refusal(servers: Servers, reason: string): Reading {
  return { servers, types: new Map(), access: NOBODY, notes: [`refused: ${reason}`] };
}
