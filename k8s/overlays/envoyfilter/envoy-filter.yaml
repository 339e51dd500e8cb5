# A patch that matches nothing leaves the pod open, so these depend only on Envoy's own filter names and on
# none of Istio's. Still, check for a 401 after each Istio upgrade.
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata:
  name: shop-postern
spec:
  workloadSelector:
    labels: { postern/sidecar: shop }
  priority: 10
  configPatches:
    - applyTo: CLUSTER
      match: { context: SIDECAR_OUTBOUND }
      patch:
        operation: ADD
        value:
          name: postern
          type: STATIC
          connect_timeout: 0.5s
          # Envoy answers 503 to Checks beyond these, so that postern can finish the others in time.
          circuit_breakers:
            thresholds: [{ max_requests: 160, max_pending_requests: 160 }]
          typed_extension_protocol_options:
            envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
              "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
              explicit_http_config: { http2_protocol_options: {} }
          load_assignment:
            cluster_name: postern
            endpoints:
              - lb_endpoints:
                  - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 9191 } } }

    - applyTo: HTTP_FILTER
      match:
        context: SIDECAR_INBOUND
        listener: { filterChain: { filter: { name: envoy.filters.network.http_connection_manager } } }
      patch:
        operation: INSERT_FIRST
        value:
          name: envoy.filters.http.ext_authz
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
            transport_api_version: V3
            grpc_service:
              envoy_grpc: { cluster_name: postern }
              timeout: 0.5s
            failure_mode_allow: false
            status_on_error: { code: ServiceUnavailable }
            validate_mutations: true

    # Traffic that Istio does not take for HTTP would otherwise pass unchecked. postern refuses all of it.
    - applyTo: NETWORK_FILTER
      match:
        context: SIDECAR_INBOUND
        listener: { filterChain: { filter: { name: envoy.filters.network.tcp_proxy } } }
      patch:
        operation: INSERT_BEFORE
        value:
          name: envoy.filters.network.ext_authz
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.network.ext_authz.v3.ExtAuthz
            stat_prefix: postern
            transport_api_version: V3
            grpc_service:
              envoy_grpc: { cluster_name: postern }
              timeout: 0.5s
            failure_mode_allow: false

    # Tells postern when each request ends. MERGE adds to the list, so your own access logs stay.
    - applyTo: NETWORK_FILTER
      match:
        context: SIDECAR_INBOUND
        listener: { filterChain: { filter: { name: envoy.filters.network.http_connection_manager } } }
      patch:
        operation: MERGE
        value:
          name: envoy.filters.network.http_connection_manager
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
            access_log:
              - name: envoy.access_loggers.http_grpc
                typed_config:
                  "@type": type.googleapis.com/envoy.extensions.access_loggers.grpc.v3.HttpGrpcAccessLogConfig
                  common_config:
                    log_name: postern
                    transport_api_version: V3
                    grpc_service:
                      envoy_grpc: { cluster_name: postern }
                    buffer_flush_interval: 0.1s
