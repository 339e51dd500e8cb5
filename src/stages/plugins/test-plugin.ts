import { joinHeaders } from '../../common/header-text.js';
import { decide } from '../../core/decide.js';
import type { DenialCode, Header } from '../../core/denial.js';
import { type Log, silentLog } from '../../core/environment.js';
import type { Identity } from '../../core/identity.js';
import type { Route, Snapshot } from '../../core/snapshot.js';
import type { Plugin, PluginOutcome, PluginPlace } from './api.js';
import { DEFAULT_TIMEOUT_MS, middlewareOf } from './call.js';
import { readOnly } from './views.js';

export interface PluginTest<Options = Record<string, unknown>> {
  readonly options?: Options;
  readonly at?: PluginPlace;
  readonly timeoutMs?: number;
  readonly request?: {
    readonly method?: string;
    readonly host?: string;
    /** With its query. */
    readonly path?: string;
    readonly headers?: Readonly<Record<string, string>>;
    readonly body?: string;
    readonly scheme?: 'http' | 'https';
    readonly ip?: string;
    readonly peer?: string;
    readonly time?: Date;
  };
  readonly route?: string;
  readonly params?: Readonly<Record<string, string>>;
  /** Without it the route is public. */
  readonly identity?: Partial<Identity>;
  readonly resource?: unknown;
  /** What the stages after the plugin refuse with. By default they allow. */
  readonly laterDenial?: DenialCode;
  readonly log?: Log;
}

export interface PluginTestResult extends PluginOutcome {
  readonly calledNext: boolean;
  /** Empty unless the request is allowed, as is `removedHeaders`. */
  readonly upstreamHeaders: Readonly<Record<string, string>>;
  readonly removedHeaders: readonly string[];
  /** Several values of one header are joined by commas. */
  readonly responseHeaders: Readonly<Record<string, string>>;
  readonly body: string | undefined;
}

function recordOf(headers: readonly Header[]): Record<string, string> {
  return Object.fromEntries(joinHeaders(headers));
}

function routeFor(plugin: Plugin, test: PluginTest, onNext: () => void): Route {
  const {
    at = 'beforePolicy',
    timeoutMs = DEFAULT_TIMEOUT_MS,
    options = {},
    log = silentLog,
    laterDenial,
  } = test;
  const middleware = middlewareOf({ name: 'test', run: plugin, timeoutMs, options: readOnly(options), log });
  return {
    name: test.route ?? 'test',
    guards: { answersPreflights: false },
    authentication: test.identity && {
      names: ['test'],
      takesCredential: true,
      challenge: () => 'Bearer',
      authenticate(context) {
        context.identity = { authenticator: 'test', roles: [], scopes: [], claims: {}, ...test.identity };
        return undefined;
      },
    },
    limits: undefined,
    resource(context) {
      context.resource = test.resource;
      return undefined;
    },
    policy: undefined,
    plugins: { beforeAuthentication: [], beforePolicy: [], afterPolicy: [], [at]: [middleware] },
    forward() {
      onNext();
      return laterDenial && { code: laterDenial, reason: 'a later stage refused' };
    },
    deny: new Map(),
  };
}

function snapshotOf(route: Route, { request = {}, params = {}, log = silentLog }: PluginTest): Snapshot {
  const { ip = '127.0.0.1', scheme = 'https', time } = request;
  return {
    enforce: true,
    clock: () => time?.getTime() ?? Date.now(),
    log,
    identifyClient: () => ({ ip, bucket: ip, proxied: false, scheme }),
    findRoute(context) {
      context.params = params;
      return route;
    },
    fallback: route,
    blocks: undefined,
    release: () => undefined,
  };
}

/** Runs a plugin on one made-up request, under the same rules as in the sidecar. */
export async function testPlugin<Options>(
  plugin: Plugin<Options>,
  setup: PluginTest<Options> = {},
): Promise<PluginTestResult> {
  const test = setup as PluginTest;
  const { method = 'GET', host = 'localhost', path = '/', headers = {}, body, peer } = test.request ?? {};
  let calledNext = false;
  const route = routeFor(plugin as Plugin, test, () => {
    calledNext = true;
  });
  const decision = await decide(snapshotOf(route, test), {
    method,
    host,
    path,
    scheme: 'http',
    headers: new Map(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value])),
    address: '127.0.0.1',
    peer,
    body: body === undefined ? undefined : Buffer.from(body),
  });
  const { allowed, status, code, reason } = decision;
  return {
    allowed,
    status,
    code,
    reason,
    calledNext,
    upstreamHeaders: recordOf(decision.allowed ? decision.upstreamHeaders : []),
    removedHeaders: decision.allowed ? decision.removedHeaders : [],
    responseHeaders: recordOf(decision.responseHeaders),
    body: decision.allowed ? undefined : decision.body,
  };
}
