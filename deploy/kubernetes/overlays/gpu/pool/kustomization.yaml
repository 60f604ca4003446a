apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [simulation-gpu.yaml]
components: [../../../base/server]
images:
  - {name: symcell, newName: symcell-cuda}
