# Istio runs it as the Deployment and service account waypoint.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata:
  name: waypoint
spec:
  gatewayClassName: istio-waypoint
  listeners:
    - { name: mesh, port: 15008, protocol: HBONE }
  infrastructure:
    annotations:
      # A waypoint's Checks name no peer. From Istio 1.30, this writes the caller's identity in a header.
      ambient.istio.io/xfcc-include-client-identity: "true"
