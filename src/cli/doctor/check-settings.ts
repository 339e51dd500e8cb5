// What can be wrong with the way in which a filter asks postern.
import { formatDuration } from '../../common/quantities.js';
import { quoted, valueAt } from '../../common/values.js';
import type { Asker } from './asking.js';
import type { Dump } from './dump.js';
import { type Cluster, type ExtAuthz, unpack } from './envoy.js';
import type { Problem } from './findings.js';
import type { Needs } from './needs.js';
import type { Filter } from './pipelines.js';
import { matches } from './string-matcher.js';

const ENVOY_DEFAULT_TIMEOUT_MS = 200;
const ENVOY_DEFAULT_MAX_REQUESTS = 1024;
const SHORTEST_TIMEOUT_MS = 100;
const LONGEST_TIMEOUT_MS = 10_000;
/** With this many Checks in flight, an overloaded postern answers few of them in time. */
const USELESS_CAP = 1024;
const USUAL_CREDENTIALS = ['authorization', 'cookie', 'x-api-key'];
const RUNS_CODE =
  /\.filters\.http\.(?:lua|wasm|golang|ext_proc|dynamic_modules|composite)\.|\.ExtensionWithMatcher$/;

function speaksHttp2({ http2_protocol_options, typed_extension_protocol_options }: Cluster): boolean {
  const { fields } = unpack(
    typed_extension_protocol_options['envoy.extensions.upstreams.http.v3.HttpProtocolOptions'],
  );
  const explicit = valueAt(fields, ['explicit_http_config', 'http2_protocol_options']);
  return Boolean(
    http2_protocol_options ?? explicit ?? fields.auto_config ?? fields.use_downstream_protocol_config,
  );
}

function* clusterProblems(name: string, cluster: Cluster | undefined): Generator<Problem> {
  const subject = `postern's cluster ${quoted(name)}`;
  if (!cluster) return yield { code: 'no-cluster', message: `${subject} is missing, so every Check fails` };
  if (!speaksHttp2(cluster))
    yield { code: 'not-http2', message: `${subject} does not use HTTP/2, so every Check fails` };
  const breaker = cluster.circuit_breakers?.thresholds.find(({ priority }) => priority === 'DEFAULT');
  const cap = breaker?.max_requests ?? ENVOY_DEFAULT_MAX_REQUESTS;
  if (cap >= USELESS_CAP)
    yield {
      code: 'no-cap',
      message: `${subject} allows ${cap} Checks in flight, so under overload most of them time out`,
    };
}

function* timeoutProblems({ grpc_service }: ExtAuthz, needs: Needs | undefined): Generator<Problem> {
  const written = grpc_service?.timeout;
  const ms = written === undefined ? ENVOY_DEFAULT_TIMEOUT_MS : Math.round(Number.parseFloat(written) * 1000);
  const timeout = (effect: string): Problem => ({
    code: 'timeout',
    message: `a Check ${ms === 0 ? 'never times out' : `times out after ${formatDuration(ms)}`}, ${effect}`,
  });
  if (ms === 0 || ms > LONGEST_TIMEOUT_MS) yield timeout('so requests pile up while postern is stuck');
  else if (ms < SHORTEST_TIMEOUT_MS) yield timeout('so a short pause in postern refuses requests');
  else if (needs?.longestWait && needs.longestWait.ms >= ms)
    yield timeout(`but ${needs.longestWait.setting} is ${formatDuration(needs.longestWait.ms)}`);
}

export function hidesHeader(
  { allowed_headers: allowed, disallowed_headers: disallowed }: ExtAuthz,
  name: string,
): boolean {
  if (disallowed?.patterns.some((pattern) => matches(pattern, name) !== false)) return true;
  return allowed !== undefined && !allowed.patterns.some((pattern) => matches(pattern, name));
}

function* headerProblems(authz: ExtAuthz, needs: Needs | undefined): Generator<Problem> {
  if (!authz.allowed_headers && !authz.disallowed_headers) return;
  const hidden = (needs?.headers ?? USUAL_CREDENTIALS).filter((name) => hidesHeader(authz, name));
  const which = hidden.length > 0 ? hidden.join(', ') : 'some headers';
  yield {
    code: 'hidden-headers',
    message: `Checks leave out ${which}; postern can neither read a header that it is not shown, nor remove a forged one`,
  };
}

export function* askerProblems(
  { authz, earlier }: Asker,
  dump: Dump,
  needs: Needs | undefined,
): Generator<Problem> {
  if (authz.failure_mode_allow)
    yield {
      code: 'fails-open',
      message: 'ext_authz fails open: while postern is down or slow, every request is allowed',
    };
  if (authz.shadow_mode)
    yield { code: 'fails-open', message: "ext_authz is in shadow mode, and ignores postern's denials" };
  if (earlier.some(({ type }) => /\.filters\.http\.(?:cache|cache_v2|file_server)\./.test(type)))
    yield {
      code: 'cache-first',
      message: 'a cache or file filter before ext_authz responds to requests that postern has not checked',
    };
  const cluster = authz.grpc_service?.envoy_grpc?.cluster_name;
  if (cluster !== undefined) yield* clusterProblems(cluster, dump.cluster(cluster));
  yield* timeoutProblems(authz, needs);
  yield* headerProblems(authz, needs);
}

export function customCodeProblems(filters: readonly Filter[]): Problem[] {
  return filters
    .filter(({ enabled, type }) => enabled && RUNS_CODE.test(type))
    .map(({ name }) => ({
      code: 'custom-code',
      message: `the filter ${quoted(name)} runs code that doctor cannot read`,
    }));
}
