// An Istio sidecar's inbound side, written for stock Envoy.
import { pki } from './pki.js';

export interface SidecarOptions {
  /** Merged over the ext_authz filter, such as `{ include_peer_certificate: true }`. */
  extAuthz?: object;
  /** The provider's timeout. Long by default, so that a busy machine fails no test. */
  timeout?: string;
  /** Streams access logs to postern's gRPC port, as `envoyHttpAls` does. An object extends `common_config`. */
  accessLog?: boolean | object;
  /** Turns the OpenTelemetry tracer on, exporting over OTLP/gRPC to this port. */
  tracing?: { collectorPort: number; samplingPercent?: number };
  /** The cap on Checks in flight. There is none by default. */
  maxChecks?: number;
  websocket?: boolean;
  upstreamHttp2?: boolean;
  /** Replaces Istio's two filters, for a test that brings its own. */
  filters?: object[];
  /** Merged over the HTTP connection manager. */
  connectionManager?: object;
  /** Added beside `upstream` and postern's cluster. */
  clusters?: object[];
}

export interface SidecarPorts {
  mtls: number;
  /** A second listener without TLS, for browsers. */
  plain?: number;
  postern: number;
  upstream: number;
}

const POSTERN_HOST = 'postern.local';
const POSTERN_CLUSTER = `outbound|9191||${POSTERN_HOST}`;
const POSTERN_SERVICE = { envoy_grpc: { cluster_name: POSTERN_CLUSTER, authority: POSTERN_HOST } };
const UNLIMITED = 2 ** 32 - 1;

const typed = (type: string, fields: object = {}): object => ({
  '@type': `type.googleapis.com/envoy.${type}`,
  ...fields,
});

const extension = (name: string, type: string, fields?: object): object => ({
  name: `envoy.${name}`,
  typed_config: typed(type, fields),
});

const address = (port: number): object => ({ socket_address: { address: '127.0.0.1', port_value: port } });

export function cluster(name: string, port: number, http2 = false, maxRequests = UNLIMITED): object {
  const protocol = 'extensions.upstreams.http.v3.HttpProtocolOptions';
  return {
    name,
    connect_timeout: '10s',
    circuit_breakers: {
      thresholds: [
        { max_connections: UNLIMITED, max_pending_requests: maxRequests, max_requests: maxRequests },
      ],
    },
    load_assignment: {
      cluster_name: name,
      endpoints: [{ lb_endpoints: [{ endpoint: { address: address(port) } }] }],
    },
    ...(http2 && {
      typed_extension_protocol_options: {
        [`envoy.${protocol}`]: typed(protocol, { explicit_http_config: { http2_protocol_options: {} } }),
      },
    }),
  };
}

/** A CUSTOM policy becomes a shadow RBAC filter, whose match switches ext_authz on. */
function customPolicyFilters({ extAuthz, timeout = '20s' }: SidecarOptions): object[] {
  const everything = { permissions: [{ any: true }], principals: [{ any: true }] };
  return [
    extension('filters.http.rbac', 'extensions.filters.http.rbac.v3.RBAC', {
      shadow_rules_stat_prefix: 'istio_ext_authz_',
      shadow_rules: {
        action: 'DENY',
        policies: { 'istio-ext-authz-ns[shop]-policy[postern]-rule[0]': everything },
      },
    }),
    extension('filters.http.ext_authz', 'extensions.filters.http.ext_authz.v3.ExtAuthz', {
      transport_api_version: 'V3',
      grpc_service: { ...POSTERN_SERVICE, timeout },
      status_on_error: { code: 503 },
      filter_enabled_metadata: {
        filter: 'envoy.filters.http.rbac',
        path: [{ key: 'istio_ext_authz_shadow_effective_policy_id' }],
        value: { string_match: { prefix: 'istio-ext-authz' } },
      },
      ...extAuthz,
    }),
  ];
}

const accessLogger = (settings: object): object =>
  extension('access_loggers.http_grpc', 'extensions.access_loggers.grpc.v3.HttpGrpcAccessLogConfig', {
    common_config: {
      log_name: 'postern',
      transport_api_version: 'V3',
      grpc_service: POSTERN_SERVICE,
      ...settings,
    },
  });

const tracer = (samplingPercent = 100): object => ({
  random_sampling: { value: samplingPercent },
  provider: extension('tracers.opentelemetry', 'config.trace.v3.OpenTelemetryConfig', {
    service_name: 'envoy',
    grpc_service: { envoy_grpc: { cluster_name: 'collector' } },
  }),
});

function connectionManager(options: SidecarOptions): object {
  const { accessLog, tracing, websocket, filters = customPolicyFilters(options) } = options;
  const route = { match: { prefix: '/' }, route: { cluster: 'upstream', timeout: '0s' } };
  return extension(
    'filters.network.http_connection_manager',
    'extensions.filters.network.http_connection_manager.v3.HttpConnectionManager',
    {
      stat_prefix: 'inbound',
      use_remote_address: false,
      normalize_path: true,
      path_with_escaped_slashes_action: 'KEEP_UNCHANGED',
      forward_client_cert_details: 'APPEND_FORWARD',
      set_current_client_cert_details: { subject: true, uri: true, dns: true },
      route_config: { virtual_hosts: [{ name: 'inbound', domains: ['*'], routes: [route] }] },
      http_filters: [
        ...filters,
        extension('filters.http.router', 'extensions.filters.http.router.v3.Router'),
      ],
      ...(accessLog && { access_log: [accessLogger(accessLog === true ? {} : accessLog)] }),
      ...(tracing && { tracing: tracer(tracing.samplingPercent) }),
      ...(websocket && { upgrade_configs: [{ upgrade_type: 'websocket' }] }),
      ...options.connectionManager,
    },
  );
}

function strictMtls(): object {
  const { certFile, keyFile } = pki().server();
  return extension('transport_sockets.tls', 'extensions.transport_sockets.tls.v3.DownstreamTlsContext', {
    require_client_certificate: true,
    common_tls_context: {
      alpn_protocols: ['h2', 'http/1.1'],
      tls_certificates: [{ certificate_chain: { filename: certFile }, private_key: { filename: keyFile } }],
      validation_context: { trusted_ca: { filename: pki().root.certFile } },
    },
  });
}

export function sidecarBootstrap(ports: SidecarPorts, options: SidecarOptions = {}): object {
  const filters = [connectionManager(options)];
  return {
    node: { id: 'sidecar', cluster: 'api.shop' },
    static_resources: {
      listeners: [
        {
          name: 'mtls',
          address: address(ports.mtls),
          filter_chains: [{ filters, transport_socket: strictMtls() }],
        },
        ...(ports.plain
          ? [{ name: 'plain', address: address(ports.plain), filter_chains: [{ filters }] }]
          : []),
      ],
      clusters: [
        cluster('upstream', ports.upstream, options.upstreamHttp2),
        cluster(POSTERN_CLUSTER, ports.postern, true, options.maxChecks),
        ...(options.tracing ? [cluster('collector', options.tracing.collectorPort, true)] : []),
        ...(options.clusters ?? []),
      ],
    },
    // Spans leave at once instead of every five seconds.
    layered_runtime: {
      layers: [{ name: 'static', static_layer: { 'tracing.opentelemetry.min_flush_spans': 1 } }],
    },
  };
}
