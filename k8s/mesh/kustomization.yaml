# Applied once for the whole mesh. istiod reads the ConfigMap once it has helm-values.yaml or
# istio-operator.yaml, and adds its providers to your own by name.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: istio-system
resources:
  - service-entry.yaml
configMapGenerator:
  - name: postern-mesh
    files: [mesh=providers.yaml]
    options: { disableNameSuffixHash: true }
