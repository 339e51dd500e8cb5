import type * as z from 'zod';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { ApiSettings } from '../../compile/api-settings.js';
import type { Compiled } from '../../compile/compile.js';
import type { Identity } from '../../core/identity.js';
import type { Actor } from '../../stores/records/event.js';
import type { Rights } from './rights.js';
import type { Scope } from './scopes.js';
import type { ManagedService } from './service.js';

/** One call that has been let in, with its input checked. */
export interface Call<Query = unknown, Body = unknown> {
  /** This process's own. An operation that is `perService` acts on `service()` or `services()` instead. */
  readonly configuration: Compiled;
  /** Whether this is `postern console`. */
  readonly isConsole: boolean;
  readonly rights: Rights;
  readonly api: ApiSettings;
  readonly identity: Identity;
  readonly actor: Actor;
  readonly now: number;
  /** The path's `{id}`; empty if it has none. */
  readonly id: string;
  readonly query: Query;
  readonly body: Body;
  /** The service that the `service` parameter names. A sidecar's own is the default; the console has none. */
  service(): Promise<ManagedService>;
  /** The service that is named, or else all in which the caller has the operation's scope. */
  services(): Promise<readonly ManagedService[]>;
}

interface Described<Query, Body> {
  /** Its `operationId`. Refusals name it as the route `api:NAME`. */
  readonly name: string;
  readonly method: 'GET' | 'POST' | 'PATCH' | 'DELETE';
  readonly path: string;
  /** Of a list, any one is enough. */
  readonly scope: Scope | readonly Scope[];
  /** Whether the console can do it for any service. If not, it needs the scope in the console's own. */
  readonly perService?: true;
  readonly summary: string;
  readonly query?: z.ZodType<Query> & z.ZodObject;
  readonly body?: z.ZodType<Body>;
  /** The default is 200. */
  readonly status?: 201 | 202;
}

interface JsonOperation<Query, Body, Response extends z.ZodType> extends Described<Query, Body> {
  /** What `run` gives passes through it, so nothing that it does not name can leave. */
  readonly response: Response;
  run(call: Call<Query, Body>): MaybePromise<z.input<Response>>;
}

interface CsvOperation<Query> extends Described<Query, unknown> {
  readonly response: 'csv';
  run(call: Call<Query>): Promise<AsyncIterable<string>>;
}

/** Routing, the guard, validation and the OpenAPI document all follow from these. */
export type Operation = JsonOperation<unknown, unknown, z.ZodType> | CsvOperation<unknown>;

export function operation<Response extends z.ZodType, Query = unknown, Body = unknown>(
  definition: JsonOperation<Query, Body, Response>,
): Operation {
  return definition;
}

export function csvOperation<Query>(definition: Omit<CsvOperation<Query>, 'response'>): Operation {
  return { ...definition, response: 'csv' };
}
