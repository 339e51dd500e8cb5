apiVersion: v1
kind: Namespace
metadata:
  name: postern-demo
  labels:
    istio-injection: enabled
    # Every pod here meets `restricted`, but the istio-init container that Istio adds does not.
    # With the Istio CNI there is no such container, and you can add `enforce` as well.
    pod-security.kubernetes.io/warn: restricted
    pod-security.kubernetes.io/audit: restricted
---
apiVersion: security.istio.io/v1
kind: PeerAuthentication
metadata:
  name: default
spec:
  mtls: { mode: STRICT }
