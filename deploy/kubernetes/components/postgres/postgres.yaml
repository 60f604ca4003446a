apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: postgres
spec:
  serviceName: postgres
  replicas: 1
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: postgres
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: postgres
          image: postgres:17-bookworm
          env:
            - {name: POSTGRES_USER, value: symcell}
            - {name: POSTGRES_DB, value: symcell}
            # Below the mount point, which PostgreSQL does not own and which may hold lost+found.
            - {name: PGDATA, value: /var/lib/postgresql/data/runs}
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: {name: symcell, key: database-password}
          ports:
            - {name: postgres, containerPort: 5432}
          startupProbe:
            # Over TCP: while it sets itself up, the image serves on its socket alone.
            exec: &ready
              command: [pg_isready, --host=127.0.0.1, --username=symcell]
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          readinessProbe: {exec: *ready, periodSeconds: 10, timeoutSeconds: 5}
          livenessProbe: {exec: *ready, periodSeconds: 30, timeoutSeconds: 10, failureThreshold: 10}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/postgresql/data}
            - {name: socket, mountPath: /var/run/postgresql}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: socket, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: postgres
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: symcell
    app.kubernetes.io/component: postgres
  ports:
    - {name: postgres, port: 5432, targetPort: postgres}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: postgres
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: symcell
      app.kubernetes.io/component: postgres
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: symcell
              app.kubernetes.io/component: optimization
      ports:
        - port: 5432
