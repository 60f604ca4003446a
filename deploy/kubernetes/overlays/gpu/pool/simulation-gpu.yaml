apiVersion: apps/v1
kind: Deployment
metadata:
  name: simulation-gpu
spec:
  strategy:
    # There may be no spare GPU for a new pod to start on.
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: simulation-gpu
  template:
    metadata:
      labels: *labels
    spec:
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: server
          args: [serve, simulation]
          env:
            # Not `auto`: a pod that cannot see its GPU should fail, and not fall back.
            - {name: SYMCELL_DEVICE, value: gpu}
            - {name: SYMCELL_WORKERS, value: "2"}
          resources:
            requests: {cpu: "2", memory: 6Gi, nvidia.com/gpu: 1}
            limits: {cpu: "4", memory: 12Gi, nvidia.com/gpu: 1}
---
apiVersion: v1
kind: Service
metadata:
  name: simulation-gpu
spec:
  clusterIP: None # callers balance over the replicas themselves
  ipFamilyPolicy: SingleStack # a replica with two addresses would be counted twice
  selector:
    app.kubernetes.io/name: symcell
    app.kubernetes.io/component: simulation-gpu
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: simulation-gpu
spec:
  maxUnavailable: 25%
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: simulation-gpu
---
# At least one replica, since the queue that makes the pool grow is in its replicas.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: simulation-gpu
spec:
  scaleTargetRef: {name: simulation-gpu}
  minReplicaCount: 1
  maxReplicaCount: 8
  triggers:
    - type: prometheus
      metricType: AverageValue
      metadata:
        serverAddress: http://prometheus.symcell.svc:9090
        query: avg_over_time(lane:symcell_replicas_wanted:sum{component="simulation-gpu"}[2m])
        threshold: "0.7"
        ignoreNullValues: "false"
