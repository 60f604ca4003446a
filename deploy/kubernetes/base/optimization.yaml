apiVersion: apps/v1
kind: Deployment
metadata:
  name: optimization
spec:
  replicas: 2
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: optimization
  template:
    metadata:
      labels: *labels
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: *labels
      # Replicas may migrate at once: the database makes them take turns.
      initContainers:
        - name: migrate
          image: symcell:0.2.0
          args: [migrate]
          envFrom:
            - configMapRef: {name: symcell}
          env:
            - &password
              name: PGPASSWORD
              valueFrom:
                secretKeyRef: {name: symcell, key: database-password}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {cpu: "1", memory: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      containers:
        - name: server
          args: [serve, optimization]
          env:
            - {name: SYMCELL_WORKERS, value: "2"}
            - *password
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {cpu: "2", memory: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: optimization
spec:
  clusterIP: None # callers balance over the replicas themselves
  ipFamilyPolicy: SingleStack # a replica with two addresses would be counted twice
  selector:
    app.kubernetes.io/name: symcell
    app.kubernetes.io/component: optimization
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: optimization
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: optimization
