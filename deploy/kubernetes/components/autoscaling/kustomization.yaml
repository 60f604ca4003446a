# Scales both pools on queue pressure. Needs KEDA, in the namespace `keda`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [pools.yaml]
