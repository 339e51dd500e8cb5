# postern without a mesh: Envoy listens on 10000, asks postern on 9191, and forwards to your service on 8080.
#   envoy -c examples/envoy.yaml
node: { id: edge, cluster: example }

# For `curl localhost:9901/config_dump | postern doctor -`. It has no authentication, so keep it on loopback.
admin:
  address:
    socket_address: { address: 127.0.0.1, port_value: 9901 }

static_resources:
  listeners:
    - name: http
      address:
        socket_address: { address: 0.0.0.0, port_value: 10000 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: http
                # At the edge, do not trust the address and scheme that a client puts in headers.
                use_remote_address: true
                # So that postern and the service see the same path.
                normalize_path: true
                upgrade_configs: [{ upgrade_type: websocket }]
                route_config:
                  virtual_hosts:
                    - name: service
                      domains: ["*"]
                      routes:
                        - { match: { prefix: / }, route: { cluster: service } }
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      grpc_service:
                        envoy_grpc: { cluster_name: postern }
                        timeout: 0.5s
                      failure_mode_allow: false
                      status_on_error: { code: ServiceUnavailable }
                      validate_mutations: true
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                access_log:
                  # Tells postern when each request ends, which frees concurrency slots and logs the status.
                  - name: envoy.access_loggers.http_grpc
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.grpc.v3.HttpGrpcAccessLogConfig
                      common_config:
                        log_name: postern
                        transport_api_version: V3
                        grpc_service:
                          envoy_grpc: { cluster_name: postern }
                        buffer_flush_interval: 0.1s

  clusters:
    - name: service
      connect_timeout: 1s
      load_assignment:
        cluster_name: service
        endpoints:
          - lb_endpoints:
              - endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8080 } } }

    - name: postern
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
