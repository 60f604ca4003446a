apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: server
          env:
            - {name: SYMCELL_TLS_CERT, value: /tls/tls.crt}
            - {name: SYMCELL_TLS_KEY, value: /tls/tls.key}
            - {name: SYMCELL_TLS_CA, value: /tls/ca.crt}
            - {name: SYMCELL_TLS_CLIENT_CA, value: /tls/ca.crt}
            - {name: SYMCELL_TLS_SERVER_NAME, value: symcell}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: symcell-tls, defaultMode: 288} # 0440
