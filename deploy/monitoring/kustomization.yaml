# This folder's files as ConfigMaps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: prometheus
    files: [prometheus.yaml, rules.yaml]
  - name: symcell-dashboard
    files: [symcell.json=dashboard.json]
    options:
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: "1" # what Grafana's sidecar looks for
