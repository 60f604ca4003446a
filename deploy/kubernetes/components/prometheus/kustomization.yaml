# A Prometheus of symcell's own. It finds replicas by DNS, so it needs no operator and no role.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - ../../../monitoring
  - prometheus.yaml
  - network.yaml
