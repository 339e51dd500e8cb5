import type { ResourceSource } from './context.js';
import type { Denial, DenialCode, Header } from './denial.js';
import type { CredentialLocation, Identity } from './identity.js';
import type { McpSummary } from './mcp.js';
import type { AnsweredQuestion } from './question.js';
import type { Client, Request } from './request.js';

interface DecisionFacts {
  readonly id: string;
  /** Milliseconds since 1970. */
  readonly time: number;
  /** It holds the caller's credentials: never write it out whole. */
  readonly request: Request;
  readonly client: Client;
  readonly host: string;
  /** Without the query, which can hold a credential. */
  readonly path: string;
  readonly route: string | undefined;
  readonly identity: Identity | undefined;
  readonly credential: CredentialLocation | undefined;
  readonly resource: unknown;
  readonly mcp?: McpSummary | undefined;
  readonly resourceSource: ResourceSource | undefined;
  /** What authorizers said, by `questionKey`. */
  readonly answers: ReadonlyMap<string, AnsweredQuestion> | undefined;
  /** The first denial that was only reported, by `mode: shadow` or `enforce: false`. */
  readonly shadow: Denial | undefined;
  readonly responseHeaders: readonly Header[];
}

export interface Allowed extends DecisionFacts {
  readonly allowed: true;
  readonly status: 200;
  readonly code: undefined;
  readonly reason: undefined;
  /** Set on the request, replacing the client's own. */
  readonly upstreamHeaders: readonly Header[];
  readonly removedHeaders: readonly string[];
  /** The upstream believes these, so a copy that the proxy did not show (see Envoy's `allowed_headers`) must go too. */
  readonly trustedHeaders?: readonly string[];
  /** Names the concurrency slots that the request holds; give it to `Snapshot.release` when the request ends. */
  readonly lease: string | undefined;
}

export interface Refused extends DecisionFacts {
  readonly allowed: false;
  readonly status: number;
  /** Undefined when postern answered in the upstream's place without refusing anything. */
  readonly code: DenialCode | undefined;
  readonly reason: string;
  /** The `invalid_api_key` is for a key that was good until it expired. */
  readonly expiredKey?: boolean | undefined;
  /** The `rate_limited` comes from calendar limits alone. */
  readonly quotaUsedUp?: boolean | undefined;
  readonly body: string;
}

export type Decision = Allowed | Refused;

/** Follows each decision that the server makes. It must be quick, and must not wait. */
export type Observer = (decision: Decision, traceId: string | undefined) => void;
