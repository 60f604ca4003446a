# In place of the prometheus component, where the Prometheus Operator runs in `monitoring`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - ../../../monitoring
  - pod-monitor.yaml
