import type { MaybePromise } from '../common/maybe-promise.js';
import type { Context } from './context.js';
import type { Denial, DenialCode, Header, HttpResponse, Refusal } from './denial.js';
import type { Clock, Log } from './environment.js';
import type { McpKind, McpMessage } from './mcp.js';
import type { Client, Request } from './request.js';

/** Undefined lets the request go on to the next stage. */
export type Verdict = Refusal | undefined;

export type Stage = (context: Context) => MaybePromise<Verdict>;

/** Runs around the stages after it, which `next` starts. Only they can let a request in. */
export type Middleware = (context: Context, next: () => MaybePromise<Verdict>) => MaybePromise<Verdict>;

/** A compiled policy. Undefined means that it cannot be evaluated for this request. */
export type Condition = (context: Context) => boolean | undefined;

/** A compiled CEL expression that gives text or a list of texts; undefined if it fails. */
export type TextExpression = (context: Context) => string | readonly string[] | undefined;

export interface Guards {
  /** Adds the CORS and security headers, which every answer carries. */
  readonly addHeaders?: ((context: Context) => void) | undefined;
  readonly beforeAuthentication?: Stage | undefined;
  /** For checks that must know how the caller authenticated. */
  readonly afterAuthentication?: Stage | undefined;
  readonly answersPreflights: boolean;
}

export interface Authentication {
  /** The route's authenticators. */
  readonly names: readonly string[];
  /** Whether a caller could show anything, or every caller is anonymous. */
  readonly takesCredential: boolean;
  /** Sets `context.identity` and `context.credential`. */
  readonly authenticate: (context: Context) => MaybePromise<Denial | undefined>;
  /** The `www-authenticate` value for a 401, or for a 403 that a token with `scopes` would not have got. */
  readonly challenge: (code: DenialCode, scopes?: readonly string[]) => string;
  /** In place of a 401: the way to a browser login, if that would help this caller. */
  readonly signIn?: ((context: Context) => HttpResponse | undefined) | undefined;
}

/** A policy or a limit of a route, as the console lists it. */
export interface NamedRule {
  readonly name: string;
  readonly shadow: boolean;
  readonly baseline: boolean;
}

export interface RouteLimits {
  readonly named?: readonly NamedRule[];
  /** Counts the request against every limit, or against none if one refuses it. May set `context.lease`. */
  readonly charge: Stage;
  /** Counts a 401 by address; gives a denial once that is past a limit. */
  readonly chargeFailure: (context: Context) => MaybePromise<Denial | undefined>;
  /** Whether the address is already known to be past a limit with its 401s. */
  readonly hasFailedTooOften: (context: Context) => boolean;
}

export interface RoutePlugins {
  readonly beforeAuthentication: readonly Middleware[];
  readonly beforePolicy: readonly Middleware[];
  readonly afterPolicy: readonly Middleware[];
}

export interface Blocks {
  /** Refuses a blocked identity. */
  readonly checkIdentity: (context: Context) => Denial | undefined;
  /** Asked only about a 401, since many callers can share an address. */
  readonly checkAddress: (context: Context) => Denial | undefined;
}

export interface DenyOverride {
  readonly status: number | undefined;
  readonly headers: readonly Header[];
  readonly body: string | undefined;
}

/** The rules of an MCP server's tools, prompts and resources. */
export interface McpCalls {
  /** Each has the route with that entry's policies and limits added. */
  readonly entries: readonly { readonly kind: McpKind; readonly key: string; readonly route: Route }[];
  readonly read: (context: Context) => McpMessage | Denial;
  /** Sets `context.mcp`. Gives the name of the entry's route, or undefined if only the route's own rules apply. */
  readonly choose: (context: Context, message: McpMessage) => string | Denial | undefined;
}

/** A route's stages, compiled. What the route does not use is undefined. */
export interface Route {
  readonly name: string;
  readonly guards: Guards;
  /** Undefined on a public route. */
  readonly authentication: Authentication | undefined;
  readonly mcp?: McpCalls | undefined;
  readonly limits: RouteLimits | undefined;
  readonly resource: Stage | undefined;
  readonly policy: Stage | undefined;
  readonly plugins: RoutePlugins;
  readonly forward: Stage;
  /** By status or denial code. */
  readonly deny: ReadonlyMap<string, DenyOverride>;
}

/** What still applies to a request that has no route: the `defaults` that shape an answer. */
export type Fallback = Pick<Route, 'guards' | 'forward' | 'deny'>;

/** One configuration, compiled. It never changes: a reload makes another. */
export interface Snapshot {
  readonly enforce: boolean;
  readonly clock: Clock;
  readonly log: Log;
  /** For `peerFrom: xfcc`: gives the request with the peer that the proxy named in a header. */
  readonly withPeer?: ((request: Request) => Request) | undefined;
  readonly identifyClient: (request: Request) => Client;
  /** Sets `context.params`. */
  readonly findRoute: (context: Context) => Route | Denial;
  readonly fallback: Fallback;
  readonly blocks: Blocks | undefined;
  /** Frees the concurrency slots of a request that has ended. */
  readonly release: (lease: string) => void;
}
