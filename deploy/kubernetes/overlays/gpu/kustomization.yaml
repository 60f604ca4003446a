# The CPU overlay, and a second pool of simulators that takes the large solves, with a GPU each.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: symcell
resources:
  - ../cpu
  - pool
configMapGenerator:
  - name: symcell
    behavior: merge
    literals:
      - SYMCELL_GPU_SIMULATION_ADDRESS=simulation-gpu:50051
