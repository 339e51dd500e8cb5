// Listeners in the shapes that Istio and Envoy Gateway write, and a real Envoy that dumps them.
import { runEnvoy } from '../../support/envoy.js';
import { cluster } from '../../support/envoy-config.js';
import { eventually } from '../../support/eventually.js';
import { send } from '../../support/http-client.js';
import { freePort } from '../../support/ports.js';

export const POSTERN = 'outbound|9191||postern.local';
export const ANY = { any: true };

export const typed = (type: string, fields = {}) => ({ '@type': `type.googleapis.com/${type}`, ...fields });
export const extension = (type: string, fields = {}) => typed(`envoy.extensions.${type}`, fields);
export const address = (port: number) => ({ socket_address: { address: '127.0.0.1', port_value: port } });

export function filter(name: string, message: string, fields = {}, layer = 'http') {
  return {
    name: `envoy.filters.${layer}.${name}`,
    typed_config: extension(`filters.${layer}.${name}.v3.${message}`, fields),
  };
}

export const service = (name = POSTERN, timeout = '0.5s') => ({
  envoy_grpc: { cluster_name: name },
  timeout,
});
export const policy = (permission: object) => ({ permissions: [permission], principals: [ANY] });
export const rbac = (fields: object, layer = 'http') =>
  filter('rbac', 'RBAC', { ...fields, ...(layer === 'network' && { stat_prefix: 'tcp.' }) }, layer);

export function authz(fields = {}, layer = 'http') {
  const own = layer === 'http' ? { status_on_error: { code: 503 } } : { stat_prefix: 'tcp.' };
  return filter('ext_authz', 'ExtAuthz', { grpc_service: service(), ...own, ...fields }, layer);
}

/** What a CUSTOM policy becomes. */
export function custom(permission: object = ANY, { layer = 'http', policies = {}, fields = {} } = {}) {
  const shadow_rules = {
    action: 'DENY',
    policies: { 'istio-ext-authz-postern-ns[shop]-policy[shop]-rule[0]': policy(permission), ...policies },
  };
  const filter_enabled_metadata = {
    filter: `envoy.filters.${layer}.rbac`,
    path: [{ key: 'istio_ext_authz_shadow_effective_policy_id' }],
    value: { string_match: { prefix: 'istio-ext-authz-postern' } },
  };
  return [
    rbac({ shadow_rules, shadow_rules_stat_prefix: 'istio_ext_authz_' }, layer),
    authz({ filter_enabled_metadata, ...fields }, layer),
  ];
}

export const ROUTER = filter('router', 'Router');
export const route = (prefix: string, more = {}) => ({
  match: { prefix },
  route: { cluster: 'app' },
  ...more,
});
export const table = (routes: object[], host = {}) => ({
  virtual_hosts: [{ name: 'shop', domains: ['*'], routes, ...host }],
});

export function http(filters: object[], fields: object = {}, chain = {}) {
  const routes = 'rds' in fields ? {} : { route_config: table([route('/')]) };
  const manager = { stat_prefix: 'in', ...routes, http_filters: [...filters, ROUTER], ...fields };
  return {
    filters: [filter('http_connection_manager', 'HttpConnectionManager', manager, 'network')],
    ...chain,
  };
}

export function tcp(filters: object[], chain = {}, to = 'app') {
  return {
    filters: [...filters, filter('tcp_proxy', 'TcpProxy', { stat_prefix: 'tcp', cluster: to }, 'network')],
    ...chain,
  };
}

/** Nothing listens on its port, so a request that Envoy asks about gets 503. */
export async function posternCluster(name = POSTERN, max_requests = 256) {
  return { ...cluster(name, await freePort(), true), circuit_breakers: { thresholds: [{ max_requests }] } };
}

/** Gives a function that fetches the dump. */
export async function startProxy(bootstrap: object): Promise<(query?: string) => Promise<string>> {
  const admin = await freePort();
  const internal = {
    name: 'internal',
    typed_config: extension('bootstrap.internal_listener.v3.InternalListener'),
  };
  const node = { id: 'proxy', cluster: 'shop' };
  await runEnvoy(
    { node, admin: { address: address(admin) }, bootstrap_extensions: [internal], ...bootstrap },
    [admin],
  );
  const get = (path: string) => send(`http://127.0.0.1:${admin}`, path);
  await eventually(async () => {
    if ((await get('/ready')).status !== 200) throw new Error('Envoy is not ready');
  });
  return async (query = '') => (await get(`/config_dump${query}`)).text;
}
