apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: prometheus
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: prometheus
  policyTypes: [Ingress, Egress]
  ingress:
    # The autoscaler, and Grafana.
    - from:
        - namespaceSelector:
            matchExpressions:
              - {key: kubernetes.io/metadata.name, operator: In, values: [keda, monitoring]}
      ports:
        - port: 9090
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: symcell}
      ports:
        - port: 9464
    # Alertmanager, once prometheus.yaml names one.
    - to:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - port: 9093
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: scraping
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: symcell}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: symcell
              app.kubernetes.io/component: prometheus
      ports:
        - port: 9464
