# Nothing in or out of any symcell pod but name look-ups, until another policy allows it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: default
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: symcell}
  policyTypes: [Ingress, Egress]
  egress:
    # To any address, since some clusters answer from a cache on the node.
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: clients
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: symcell}
    matchExpressions:
      - key: app.kubernetes.io/component
        operator: In
        values: [geometry, simulation, simulation-gpu, optimization]
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: symcell
              app.kubernetes.io/component: optimization
        - podSelector:
            matchLabels: {symcell-client: "true"}
        - namespaceSelector:
            matchLabels: {symcell-client: "true"}
      ports:
        - port: 50051
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: optimization
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: optimization
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: symcell}
            matchExpressions:
              - key: app.kubernetes.io/component
                operator: In
                values: [geometry, simulation, simulation-gpu]
      ports:
        - port: 50051
    # To any address, since the database may be outside the cluster.
    - ports:
        - port: 5432
