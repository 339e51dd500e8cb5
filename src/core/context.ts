import { randomUUID } from 'node:crypto';
import type { Denial, Header } from './denial.js';
import type { Span } from './environment.js';
import type { Explain } from './explanation.js';
import type { CredentialLocation, CredentialSource, Identity } from './identity.js';
import type { McpMessage } from './mcp.js';
import type { Answer, AnsweredQuestion, Question } from './question.js';
import { type Client, normalizeHost, type Request } from './request.js';

/** Tells a stage that waits when nobody wants its answer any more. An AbortSignal per request would cost too much. */
export interface Cancellation {
  readonly cancelled: boolean;
  /** The listener may also be called after the answer has gone. */
  once(event: 'cancelled', listener: () => void): unknown;
}

export interface ContextOptions {
  /** The time of the request, in milliseconds since 1970. The default is the configuration's clock. */
  readonly now?: number | undefined;
  /** Gets each stage's findings. Without it, none is put into words. */
  readonly explain?: Explain | undefined;
  readonly span?: Span | undefined;
  readonly traceId?: string | undefined;
  readonly cancellation?: Cancellation | undefined;
  /** How long the proxy will still wait for the answer. */
  readonly timeLeftMs?: number | undefined;
  /** Asks what would happen, and uses nothing up: no limit, slot or one-time proof. */
  readonly rehearsal?: boolean | undefined;
  /** Answers `ask` rules in place of their authorizers. */
  readonly answerer?: ((question: Question) => Answer) | undefined;
}

export type Params = Readonly<Record<string, string | undefined>>;

/** Where a resource was looked for. */
export interface ResourceSource {
  readonly url: string;
  /** The values of the parameters in the URL. */
  readonly params: readonly string[];
}

export const NO_PARAMS: Params = Object.freeze(Object.create(null));

/** What the stages know of one request so far. Each stage fills in its own part. */
export class Context {
  readonly decisionId: string = randomUUID();
  readonly request: Request;
  readonly client: Client;
  readonly now: number;
  readonly host: string;
  /** Undecoded, without the query. */
  readonly path: string;
  /** Undecoded, without the `?`. */
  readonly queryText: string;

  /** Call it as `context.explain?.({ … })`, so that the step is built only when asked for. */
  readonly explain: Explain | undefined;
  readonly span: Span | undefined;
  readonly traceId: string | undefined;
  readonly cancellation: Cancellation | undefined;
  readonly timeLeftMs: number;
  readonly rehearsal: boolean;
  readonly answerer: ContextOptions['answerer'];

  routeName: string | undefined;
  /** Decoded. An optional parameter may be absent; one that upstreams could read in two ways is there, but undefined. */
  params: Params = NO_PARAMS;
  /** False once the address has failed too often: authenticators then ask no issuer or database about its credentials. */
  mayLookUp = true;
  /** Undefined on a public route. */
  identity: Identity | undefined;
  /** Where the deciding credential came from; undefined for mTLS and anonymous callers. */
  credential: CredentialLocation | undefined;
  /** The route's other places that hold a credential too. Nobody verified those, so `forward` removes them. */
  uncheckedCredentials: readonly CredentialSource[] | undefined;
  /** The issuer's token for a browser that is signed in. */
  accessToken: string | undefined;
  lease: string | undefined;
  /** Gives back what limits with `count: allowed` have counted. */
  onRefusal: (() => void) | undefined;
  resource: unknown;
  /** Set once the resource is found, or known to be missing. */
  resourceSource: ResourceSource | undefined;
  /** What authorizers have said, by `questionKey`. */
  answers: Map<string, AnsweredQuestion> | undefined;
  /** Set on a route whose `mcp` reads the body, once it has. */
  mcp: McpMessage | undefined;
  /** Set once `forward` has shaped the request, after which only a plugin can refuse it. */
  forwarded = false;
  /** Stages report a shadowed denial with `context.shadow ??= denial`, and go on. */
  shadow: Denial | undefined;

  readonly upstreamHeaders: Header[] = [];
  readonly removedHeaders: string[] = [];
  readonly trustedHeaders: string[] = [];
  /** They go to the client whether the request is allowed or refused. */
  readonly responseHeaders: Header[] = [];

  #query: URLSearchParams | undefined;

  constructor(request: Request, client: Client, now: number, options: ContextOptions) {
    const mark = request.path.indexOf('?');
    this.request = request;
    this.client = client;
    this.now = now;
    this.host = normalizeHost(request.host);
    this.path = mark < 0 ? request.path : request.path.slice(0, mark);
    this.queryText = mark < 0 ? '' : request.path.slice(mark + 1);
    this.explain = options.explain;
    this.span = options.span;
    this.traceId = options.traceId;
    this.cancellation = options.cancellation;
    this.timeLeftMs = options.timeLeftMs ?? Infinity;
    this.rehearsal = options.rehearsal ?? false;
    this.answerer = options.answerer;
  }

  /** Parsed on first use. */
  get query(): URLSearchParams {
    this.#query ??= new URLSearchParams(`?${this.queryText}`);
    return this.#query;
  }
}
