# Everything that the ways of running postern have in common. Not protected by itself.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - shop.yaml
  - client.yaml
  - redis.yaml
  - secrets-job.yaml
configMapGenerator:
  # A fixed name, so that a change reaches running pods instead of replacing them.
  - name: shop-postern
    files: [postern.yaml]
    options: { disableNameSuffixHash: true }
  - name: postern-otlp
    envs: [otlp.env]
    options: { disableNameSuffixHash: true }
  - name: demo-scripts
    files: [upstream.mjs, create-secret.mjs]
    options: { disableNameSuffixHash: true }
