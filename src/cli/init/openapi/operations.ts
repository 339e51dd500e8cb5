import { UsageError } from '../../../common/errors.js';
import { quoted } from '../../../common/values.js';
import { type Fields, METHODS, type OpenApiDocument, unlessUnclear } from './document.js';
import { type ParameterType, type PathPart, parameterTypes, parsePath } from './path-template.js';
import type { Schemes } from './schemes.js';
import { type Demand, NOBODY, readSecurity } from './security.js';
import { readServers, rootServers, type Servers } from './servers.js';

const MAX_OPERATIONS = 10_000;

/** One method on one path, under one base path. */
export interface Operation {
  /** As the document has it: `GET /orders/{id}`. */
  readonly title: string;
  readonly id: string | undefined;
  readonly method: string;
  readonly parts: readonly PathPart[];
  readonly demand: Demand;
  /** Where the route differs from the document, or may surprise. */
  readonly notes: readonly string[];
}

interface Reading {
  readonly id?: string | undefined;
  readonly servers: Servers;
  readonly types: ReadonlyMap<string, ParameterType>;
  readonly demand: Demand;
  readonly notes: readonly string[];
}

export class OperationReader {
  readonly operations: Operation[] = [];
  /** About operations that have no route at all. */
  readonly omissions = new Set<string>();
  readonly #document: OpenApiDocument;
  readonly #schemes: Schemes;
  readonly #servers: Servers;

  /** Throws Unclear if the document's own servers or paths are. */
  constructor(document: OpenApiDocument, schemes: Schemes) {
    this.#document = document;
    this.#schemes = schemes;
    this.#servers = rootServers(document);
    for (const [path, item] of Object.entries(document.map(document.root.paths, '`paths`'))) {
      if (!path.startsWith('x-')) this.#readPath(path, item);
    }
  }

  #readPath(path: string, written: unknown): void {
    const readItem = (): [string, Reading][] => {
      const item = this.#document.map(written ?? undefined, 'the path');
      return METHODS.filter((method) => method in item).map((method) => [
        method,
        this.#read(path, item, item[method]),
      ]);
    };
    // Every method is refused then, or a wider route could let in what the path forbids.
    const readings = unlessUnclear(readItem, (reason) =>
      METHODS.map((method): [string, Reading] => [method, refusal(this.#servers, reason)]),
    );
    for (const [method, reading] of readings) this.#add(method.toUpperCase(), path, reading);
  }

  #read(path: string, item: Fields, written: unknown): Reading {
    const document = this.#document;
    let servers = this.#servers;
    const read = (): Reading => {
      servers = readServers(document, item.servers) ?? servers;
      const operation = document.map(written, 'the operation');
      servers = readServers(document, operation.servers) ?? servers;
      if (/[?#]/.test(path)) return refusal(servers, 'a path cannot hold a query or a fragment');
      const notes = this.#notesOn(path, servers);
      const types = unlessUnclear(
        () => parameterTypes(document, [item.parameters, operation.parameters]),
        (reason) => {
          notes.push(`the types of its parameters are not checked: ${reason}`);
          return new Map();
        },
      );
      const security = 'security' in operation ? operation.security : document.root.security;
      if (security === undefined) notes.push('public, because the document gives it no `security`');
      const { demand, problems } = readSecurity(security, document, this.#schemes);
      const effect = demand.open || demand.alternatives.length > 0 ? 'one way in is left out' : 'refused';
      notes.push(...problems.map((problem) => `${effect}: ${problem}`));
      const { operationId } = operation;
      return { id: typeof operationId === 'string' ? operationId : undefined, servers, types, demand, notes };
    };
    return unlessUnclear(read, (reason) => refusal(servers, reason));
  }

  #notesOn(path: string, { hosts }: Servers): string[] {
    const notes: string[] = [];
    const usual = this.#servers.hosts;
    const [host] = hosts;
    if (host !== undefined && usual.length > 0 && !hosts.some((each) => usual.includes(each)))
      notes.push(`the document serves it from ${quoted(host)}; remove the route if that is another service`);
    if (/\{[^{}]*[+*][^{}]*\}/.test(path))
      notes.push('each parameter matches one segment; write {**name} for the rest of a path');
    return notes;
  }

  #add(method: string, path: string, { id, servers, types, demand, notes }: Reading): void {
    const title = `${method} ${path}`;
    for (const base of servers.basePaths) {
      unlessUnclear<unknown>(
        () => {
          const parts = parsePath(`${base}/${path.replace(/[?#].*/s, '')}`, types);
          return this.operations.push({ title, id, method, parts, demand, notes });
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

function refusal(servers: Servers, reason: string): Reading {
  return { servers, types: new Map(), demand: NOBODY, notes: [`refused: ${reason}`] };
}
