# One console for every service that shares a database. It needs the Secret postern-console-env.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: postern-console
resources:
  - namespace.yaml
  - console.yaml
components:
  - ../components/image
configMapGenerator:
  # A fixed name, so that a change reaches running pods instead of replacing them.
  - name: postern-console
    files: [postern.yaml]
    options: { disableNameSuffixHash: true }
