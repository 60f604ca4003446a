apiVersion: apps/v1
kind: Deployment
metadata:
  name: simulation
spec:
  strategy:
    # There may be no spare GPU for a new pod to start on.
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  template:
    spec:
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: server
          image: symcell-cuda:0.2.0
          env:
            # Not `auto`: a pod that cannot see its GPU should fail, and not fall back.
            - {name: SYMCELL_DEVICE, value: gpu}
            - {name: SYMCELL_WORKERS, value: "2"}
          resources:
            requests: {cpu: "2", memory: 6Gi, nvidia.com/gpu: 1}
            limits: {cpu: "4", memory: 12Gi, nvidia.com/gpu: 1}
