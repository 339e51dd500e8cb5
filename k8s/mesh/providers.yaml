extensionProviders:
  # The namespace is part of `service` because several namespaces define this host.
  - name: postern
    envoyExtAuthzGrpc:
      service: istio-system/postern.local
      port: 9191
      timeout: 0.5s
      failOpen: false
      statusOnError: "503"
  - name: postern-log
    envoyHttpAls:
      service: istio-system/postern.local
      port: 9191
      logName: postern

  # Only overlays/shared uses these two.
  - name: postern-shared
    envoyExtAuthzGrpc:
      service: postern.postern-demo.svc.cluster.local
      port: 9191
      timeout: 0.5s
      failOpen: false
      statusOnError: "503"
  - name: postern-shared-log
    envoyHttpAls:
      service: postern.postern-demo.svc.cluster.local
      port: 9191
      logName: postern
