# Aims at workers that are 70% busy. With no data, a pool keeps its size.
# Designs need more optimizers to fill the largest sizes; see Capacity in docs/operations.md.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: simulation
spec:
  scaleTargetRef: {name: simulation}
  minReplicaCount: 2
  maxReplicaCount: 24
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.symcell.svc:9090
        query: avg_over_time(lane:symcell_replicas_wanted:sum{component="simulation"}[2m])
        threshold: "0.7"
        ignoreNullValues: "false"
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: geometry
spec:
  scaleTargetRef: {name: geometry}
  minReplicaCount: 2
  maxReplicaCount: 13
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.symcell.svc:9090
        query: avg_over_time(lane:symcell_replicas_wanted:sum{component="geometry"}[2m])
        threshold: "0.7"
        ignoreNullValues: "false"
