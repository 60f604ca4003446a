# With the GPU overlay, where NVIDIA's container runtime is not the default, as on k3s and RKE2.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: Deployment, name: simulation-gpu}
    patch: |
      - {op: add, path: /spec/template/spec/runtimeClassName, value: nvidia}
