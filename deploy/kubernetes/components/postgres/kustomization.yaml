# One PostgreSQL server on one volume, with no replica and no backup.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [postgres.yaml]
