extensionProviders:
  # The namespace is part of `service` because several namespaces define this host.
  - name: postern
    envoyExtAuthzGrpc:
      service: istio-system/postern.local
      port: 9191
      timeout: 0.5s
      failOpen: false
      statusOnError: "503"
  # For a workload whose routes read bodies. The proxy waits for each body, which stalls gRPC client streams.
  - name: postern-body
    envoyExtAuthzGrpc:
      service: istio-system/postern.local
      port: 9191
      timeout: 0.5s
      failOpen: false
      statusOnError: "503"
      includeRequestBodyInCheck: { maxRequestBytes: 65536, allowPartialMessage: true, packAsBytes: true }
  - name: postern-log
    envoyHttpAls:
      service: istio-system/postern.local
      port: 9191
      logName: postern

  # The same for the overlays with a shared postern.
  - name: postern-shared
    envoyExtAuthzGrpc:
      service: postern.postern-demo.svc.cluster.local
      port: 9191
      timeout: 0.5s
      failOpen: false
      statusOnError: "503"
  - name: postern-shared-body
    envoyExtAuthzGrpc:
      service: postern.postern-demo.svc.cluster.local
      port: 9191
      timeout: 0.5s
      failOpen: false
      statusOnError: "503"
      includeRequestBodyInCheck: { maxRequestBytes: 65536, allowPartialMessage: true, packAsBytes: true }
  - name: postern-shared-log
    envoyHttpAls:
      service: postern.postern-demo.svc.cluster.local
      port: 9191
      logName: postern
