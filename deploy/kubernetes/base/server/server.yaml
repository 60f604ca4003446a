# What every Deployment of a service has in common.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      nodeSelector: # that of the images
        kubernetes.io/os: linux
        kubernetes.io/arch: amd64
      automountServiceAccountToken: false
      # A Service named symcell would add SYMCELL_* variables, which a server refuses or misreads.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40 # longer than SYMCELL_DRAIN_SECONDS
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: server
          image: symcell:0.2.0
          envFrom:
            - configMapRef: {name: symcell}
          env:
            - name: SYMCELL_TOKEN
              valueFrom:
                secretKeyRef: {name: symcell, key: token}
            - {name: SYMCELL_TLS_CERT, value: /tls/tls.crt}
            - {name: SYMCELL_TLS_KEY, value: /tls/tls.key}
            - {name: SYMCELL_TLS_CA, value: /tls/ca.crt}
            - {name: SYMCELL_TLS_SERVER_NAME, value: symcell}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          # The health port stays plaintext under TLS, which gRPC probes cannot speak.
          startupProbe:
            grpc: {port: 50052}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            grpc: {port: 50052, service: liveness}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 1Gi}
        - name: tls
          secret: {secretName: symcell-tls, defaultMode: 288} # 0440
