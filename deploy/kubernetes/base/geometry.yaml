apiVersion: apps/v1
kind: Deployment
metadata:
  name: geometry
spec:
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: geometry
  template:
    metadata:
      labels: *labels
    spec:
      containers:
        - name: server
          args: [serve, geometry]
          env:
            - {name: SYMCELL_WORKERS, value: "1"}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: geometry
spec:
  clusterIP: None # callers balance over the replicas themselves
  ipFamilyPolicy: SingleStack # a replica with two addresses would be counted twice
  selector:
    app.kubernetes.io/name: symcell
    app.kubernetes.io/component: geometry
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: geometry
spec:
  maxUnavailable: 25%
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: geometry
