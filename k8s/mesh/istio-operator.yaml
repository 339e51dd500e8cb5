# For istioctl, after your own file. It leaves meshConfig, and so your providers, alone.
apiVersion: install.istio.io/v1alpha1
kind: IstioOperator
spec:
  values:
    pilot:
      env:
        SHARED_MESH_CONFIG: postern-mesh
