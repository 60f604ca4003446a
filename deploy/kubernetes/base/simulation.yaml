apiVersion: apps/v1
kind: Deployment
metadata:
  name: simulation
spec:
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: simulation
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: server
          args: [serve, simulation]
          env:
            - {name: SYMCELL_WORKERS, value: "1"}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "2", memory: 6Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: simulation
spec:
  clusterIP: None # callers balance over the replicas themselves
  ipFamilyPolicy: SingleStack # a replica with two addresses would be counted twice
  selector:
    app.kubernetes.io/name: symcell
    app.kubernetes.io/component: simulation
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: simulation
spec:
  maxUnavailable: 25%
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: simulation
