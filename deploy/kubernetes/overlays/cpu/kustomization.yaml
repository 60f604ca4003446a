apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: symcell
resources:
  - ../../base
components:
  - ../../components/postgres
  - ../../components/prometheus
  - ../../components/autoscaling
