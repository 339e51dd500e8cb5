# The demo's configuration needs the generated Secret, so the sidecar waits until it exists.
- op: replace
  path: /spec/template/spec/initContainers/0/envFrom/1/secretRef/optional
  value: false
