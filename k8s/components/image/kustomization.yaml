# The one place that names the image. For a remote cluster, set newName to where you pushed it.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
images:
  - name: postern
    newName: postern
    newTag: local
