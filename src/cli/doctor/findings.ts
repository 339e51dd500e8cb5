import { DEFAULT_MAX_CHECKS } from '../inject/names.js';

const error = (fix: string) => ({ severity: 'error', fix }) as const;
const warning = (fix: string) => ({ severity: 'warning', fix }) as const;

/** Each kind of finding, with its fix. */
export const KINDS = {
  'no-filter': error(
    'Apply the CUSTOM AuthorizationPolicy or the EnvoyFilter, and check that it selects this proxy. For a port that is meant to be open, pass --skip-port.',
  ),
  'other-authorizer': error(
    "Name postern's provider in the CUSTOM policy. If that cluster is postern, pass --cluster with its name.",
  ),
  'policy-gap': error(
    'Give the CUSTOM policy a rule with no condition but ports, and mark open paths `public: true` in postern. For a port that is meant to be open, pass --skip-port.',
  ),
  'route-override': error(
    'Remove the typed_per_filter_config that changes ext_authz, or attach the SecurityPolicy to the whole Gateway. Mark open paths `public: true` in postern.',
  ),
  conditional: error(
    'Remove filter_enabled, and keep ext_authz directly after the RBAC filter that switches it on.',
  ),
  'cache-first': error('Move that filter after ext_authz.'),
  'fails-open': error(
    'Set failOpen: false on the provider, or remove failure_mode_allow and shadow_mode from the filter.',
  ),
  'bad-provider': error(
    'Register the provider with `postern inject --mesh`, and keep one CUSTOM provider for the workload.',
  ),
  'no-cluster': error(
    "Apply postern's ServiceEntry or Service. If a Sidecar resource lists egress hosts, add postern's host to them, such as ./postern.local.",
  ),
  'not-http2': error("Give postern's port the protocol GRPC, or its cluster http2_protocol_options."),
  'not-in-dump': error(
    'Take the whole dump again once the proxy is ready. doctor cannot read scoped routes, VHDS, route matchers or FCDS.',
  ),
  'not-enforced': error('Remove `enforce: false` when onboarding is over.'),
  'no-body': error('Run `postern inject` with --body, or set with_request_body on the filter.'),
  'no-certificate': error(
    "Set include_peer_certificate on the filter. Istio's providers cannot, so use the EnvoyFilter.",
  ),
  'no-access-log': error(
    "Apply the Telemetry that names postern's access-log provider, and check that no older Telemetry selects this proxy.",
  ),
  'no-peer': error(
    'Require mTLS. Behind a waypoint, set `peerFrom: xfcc`, and annotate its Gateway with ambient.istio.io/xfcc-include-client-identity: "true".',
  ),
  'forged-peer': error('Remove `peerFrom: xfcc`, or set forward_client_cert_details to SANITIZE.'),
  'no-cap': warning(
    `Run \`postern inject\` again, or set connectionPool.http.http2MaxRequests and http1MaxPendingRequests to ${DEFAULT_MAX_CHECKS} in the one DestinationRule for postern's host. In plain Envoy, set max_requests on the cluster.`,
  ),
  timeout: warning(
    "Set the provider's timeout to 0.5s, or to more than the longest wait in the configuration.",
  ),
  'tcp-port': warning(
    'If the port serves HTTP, set its appProtocol. If not, keep callers out with a NetworkPolicy, or leave it to another control with --skip-port.',
  ),
  'hidden-headers': warning('Remove allowed_headers and disallowed_headers from the filter.'),
  'no-logout': warning(
    'If you use back-channel logout, run `postern inject` with --body, or set with_request_body on the filter.',
  ),
  'text-body': warning('Set packAsBytes: true on the provider, or pack_as_bytes on the filter.'),
  'custom-code': warning(
    'Check that it neither calls the service before ext_authz nor changes the method, host or path after it.',
  ),
  'unused-chain': warning(
    "Make the waypoint's Gateway the target of the CUSTOM policy, in place of a Service.",
  ),
  'pending-update': warning(
    'Take the dump again. If the update stays, `istioctl proxy-status` and the log of the proxy say why.',
  ),
};

export type Code = keyof typeof KINDS;

export interface Problem {
  readonly code: Code;
  /** It may quote only names from the dump, which contains secrets. */
  readonly message: string;
  /** Where the kind's own severity does not fit. */
  readonly severity?: 'warning' | undefined;
}

export interface Finding {
  readonly severity: 'error' | 'warning';
  readonly code: Code;
  readonly message: string;
  readonly places: readonly string[];
  readonly fix: string;
}

/** Collects each problem once, with all the places that have it. */
export class Findings {
  readonly #found = new Map<string, { problem: Problem; places: Set<string> }>();

  add(problem: Problem, place?: string): void {
    const entry = this.#found.get(problem.message) ?? { problem, places: new Set<string>() };
    this.#found.set(problem.message, entry);
    if (place !== undefined) entry.places.add(place);
  }

  /** Errors first. */
  list(): Finding[] {
    const findings = [...this.#found.values()].map(({ problem: { code, message, severity }, places }) => ({
      severity: severity ?? KINDS[code].severity,
      code,
      message,
      places: [...places],
      fix: KINDS[code].fix,
    }));
    return findings.sort((a, b) => a.severity.localeCompare(b.severity));
  }
}
