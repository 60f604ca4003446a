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
            - {name: SYMCELL_TLS_CLIENT_CA, value: /tls/ca.crt}
