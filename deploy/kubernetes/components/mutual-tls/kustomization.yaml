# Callers need a certificate from the authority in `symcell-tls`; see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: server.yaml
    target: {kind: Deployment, name: geometry|simulation.*|optimization}
