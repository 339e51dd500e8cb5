import type { Params } from '../../core/context.js';
import type { DenialCode } from '../../core/denial.js';
import type { Log } from '../../core/environment.js';
import type { Identity } from '../../core/identity.js';

export const PLUGIN_PLACES = ['beforeAuthentication', 'beforePolicy', 'afterPolicy'] as const;

export type PluginPlace = (typeof PLUGIN_PLACES)[number];

/** A copy of the request. It holds the caller's credentials, so do not log it. */
export interface PluginRequest {
  readonly method: string;
  /** Lower-case, without the port. */
  readonly host: string;
  /** Undecoded, without the query. */
  readonly path: string;
  readonly query: URLSearchParams;
  /** Names are lower-case, and repeated headers are joined by commas. */
  readonly headers: ReadonlyMap<string, string>;
  /** The body, or its beginning, if the proxy sends it. */
  readonly body: Uint8Array | undefined;
  readonly scheme: 'http' | 'https';
  /** The client's address, if it is known. */
  readonly ip: string | undefined;
  readonly peer: string | undefined;
  readonly time: Date;
}

/** How a request ended. */
export interface PluginOutcome {
  readonly allowed: boolean;
  /** Before any `deny` setting changes it. */
  readonly status: number;
  /** Undefined if the request was allowed, or answered with `respond`. */
  readonly code: DenialCode | undefined;
  readonly reason: string | undefined;
}

export interface PluginResponse {
  /** From 200 to 599. */
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
}

export interface PluginDenial {
  /** For the log. */
  readonly reason?: string;
  /** For the caller. */
  readonly detail?: string;
}

/** Its values are read-only. Once the plugin has ended or timed out, its methods do nothing. */
export interface PluginContext<Options = Record<string, unknown>> {
  /** The plugin's `options` in the configuration. */
  readonly options: Readonly<Options>;
  readonly decisionId: string;
  readonly route: string;
  readonly params: Params;
  readonly request: PluginRequest;
  /** Undefined on a public route, and until the caller is authenticated. */
  readonly identity: Identity | undefined;
  /** Undefined until the route's `resource` is fetched. */
  readonly resource: unknown;
  readonly log: Log;
  /** Replaces the client's own header of that name. Call it before `next`. */
  setUpstreamHeader(name: string, value: string): void;
  /** Call it before `next`. */
  removeUpstreamHeader(name: string): void;
  /** It goes to the client whether the request is allowed or refused. */
  setResponseHeader(name: string, value: string): void;
  /** The same, beside any other values of that header. */
  addResponseHeader(name: string, value: string): void;
  /** Refuses the request with a problem document. */
  deny(code: DenialCode, words?: PluginDenial): PluginOutcome;
  /** Answers in the upstream's place. */
  respond(response: PluginResponse): PluginOutcome;
}

/** Runs the later stages, once. It never rejects. */
export type PluginNext = () => Promise<PluginOutcome>;

/** It must call `next`, `deny` or `respond`, and return what they gave or nothing. */
export type Plugin<Options = Record<string, unknown>> = (
  context: PluginContext<Options>,
  next: PluginNext,
) => PluginOutcome | undefined | Promise<PluginOutcome | undefined> | Promise<void>;

/** Gives a plugin its types. */
export function definePlugin<Options = Record<string, unknown>>(plugin: Plugin<Options>): Plugin<Options> {
  return plugin;
}
