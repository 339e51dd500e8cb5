// Whether a list of filters asks postern, and on which ports.
import { quoted } from '../../common/values.js';
import {
  type ExtAuthz,
  extAuthzPerRouteSchema,
  extAuthzSchema,
  type GrpcService,
  type Rbac,
  rbacSchema,
  read,
} from './envoy.js';
import type { Problem } from './findings.js';
import type { Filter } from './pipelines.js';
import { ALL_PORTS, NO_PORTS, type Ports } from './ports.js';
import { deniesForBadProvider, refusedPorts, shadowedPorts } from './rbac.js';

/** An ext_authz filter that calls postern. */
export interface Asker {
  /** With what the route replaces. */
  readonly authz: ExtAuthz;
  /** The filters that run before it. */
  readonly earlier: readonly Filter[];
}

export interface Asking {
  readonly askers: readonly Asker[];
  /** The ports on which postern is asked about every request. */
  readonly asked: Ports;
  /** Those on which an RBAC filter refuses every request. */
  readonly refused: Ports;
  /** Why postern is not asked on the others. */
  readonly why: Problem;
  readonly hasBadProvider: boolean;
}

const DENOMINATORS: Readonly<Record<string, number>> = { HUNDRED: 100, TEN_THOUSAND: 1e4, MILLION: 1e6 };

const isExtAuthz = ({ type }: Filter): boolean => type.endsWith('.ext_authz.v3.ExtAuthz');
const isRbac = ({ type }: Filter): boolean => type.endsWith('.rbac.v3.RBAC');

/** By the first label of its host, since another authorizer may run in a namespace that is named after postern. */
function isPostern(service: GrpcService | undefined, clusters: readonly string[]): boolean {
  const { cluster_name = '', authority = '' } = service?.envoy_grpc ?? {};
  if (clusters.length > 0) return clusters.includes(cluster_name);
  const target = service?.google_grpc?.target_uri.replace(/^dns:\/*/, '') ?? '';
  const hosts = [cluster_name.slice(cluster_name.lastIndexOf('|') + 1), authority, target];
  return hosts.some((host) => /^(?:[\w-]*[-_])?postern(?:[-_.:]|$)/.test(host));
}

function rbacOf({ fields, override }: Filter): Rbac {
  const own = read(rbacSchema, fields, 'an RBAC filter');
  if (!override) return own;
  const replaced = read(rbacSchema, override.rbac ?? {}, "a route's RBAC settings");
  return {
    ...replaced,
    shadow_rules_stat_prefix: replaced.shadow_rules_stat_prefix || own.shadow_rules_stat_prefix,
  };
}

function authzOf({ fields, override, enabled }: Filter): { authz: ExtAuthz; enabled: boolean } {
  const own = read(extAuthzSchema, fields, 'an ext_authz filter');
  const { disabled, check_settings: route } = read(
    extAuthzPerRouteSchema,
    override ?? {},
    "a route's ext_authz settings",
  );
  const grpc_service = route?.http_service ? undefined : (route?.grpc_service ?? own.grpc_service);
  const with_request_body = route?.disable_request_body_buffering
    ? undefined
    : (route?.with_request_body ?? own.with_request_body);
  return { authz: { ...own, grpc_service, with_request_body }, enabled: enabled && !disabled };
}

/** Istio puts a shadow RBAC filter before ext_authz, whose match switches ext_authz on. */
function portsSwitchedOn({ authz, earlier }: Asker): [Ports, Problem] {
  const { filter_enabled: share, filter_enabled_metadata: metadata } = authz;
  const off = (message: string): [Ports, Problem] => [NO_PORTS, { code: 'conditional', message }];
  if (share && share.default_value.numerator < (DENOMINATORS[share.default_value.denominator] ?? Infinity))
    return off('filter_enabled asks postern about only a share of the requests');
  if (share?.runtime_key) return off('filter_enabled follows a runtime key, whose value is not in the dump');
  const partly: Problem = {
    code: 'policy-gap',
    message: 'the policy that switches ext_authz on leaves out requests',
  };
  if (!metadata) return [ALL_PORTS, partly];

  const key = metadata.path.map((step) => step.key).join('.');
  const wanted = metadata.value.string_match;
  const index = earlier.findLastIndex(
    (filter) =>
      isRbac(filter) &&
      filter.type.startsWith(`${metadata.filter.replace('envoy.', 'envoy.extensions.')}.`) &&
      `${rbacOf(filter).shadow_rules_stat_prefix}shadow_effective_policy_id` === key,
  );
  const rbac = earlier[index];
  if (!rbac || !wanted || metadata.invert)
    return off('ext_authz waits for metadata that no RBAC filter before it sets');
  const between = earlier.slice(index + 1).find((filter) => !isRbac(filter) && !isExtAuthz(filter));
  if (between)
    return off(`the filter ${quoted(between.name)} could change the metadata that switches ext_authz on`);
  return [shadowedPorts(rbacOf(rbac), wanted), partly];
}

function whyNobodyAsks(filters: readonly Filter[], clusters: readonly string[]): Problem {
  const authorizers = filters.filter(isExtAuthz);
  if (
    authorizers.some(({ fields }) =>
      isPostern(read(extAuthzSchema, fields, 'an ext_authz filter').grpc_service, clusters),
    )
  )
    return { code: 'route-override', message: "postern's ext_authz filter is disabled or redirected" };
  const [other] = authorizers;
  if (!other)
    return { code: 'no-filter', message: 'there is no ext_authz filter, so traffic is not checked' };
  const cluster = authzOf(other).authz.grpc_service?.envoy_grpc?.cluster_name;
  return {
    code: 'other-authorizer',
    message: `ext_authz asks ${cluster ? quoted(cluster) : 'a service'}, which is not postern`,
  };
}

/** `clusters` names postern's clusters, if their names do not show it. */
export function askingOf(filters: readonly Filter[], clusters: readonly string[]): Asking {
  const askers = filters.flatMap((filter, index): Asker[] => {
    const { authz, enabled } =
      filter.enabled && isExtAuthz(filter) ? authzOf(filter) : { authz: undefined, enabled: false };
    if (!authz || !enabled || !isPostern(authz.grpc_service, clusters)) return [];
    return [{ authz, earlier: filters.slice(0, index).filter((each) => each.enabled) }];
  });
  const switches = askers.map(portsSwitchedOn);
  const rbacs = filters.filter((filter) => filter.enabled && isRbac(filter)).map(rbacOf);
  return {
    askers,
    asked: switches.reduce((all, [ports]) => all | ports, NO_PORTS),
    refused: rbacs.reduce((all, rbac) => all | refusedPorts(rbac), NO_PORTS),
    why: switches[0]?.[1] ?? whyNobodyAsks(filters, clusters),
    hasBadProvider: rbacs.some(deniesForBadProvider),
  };
}
