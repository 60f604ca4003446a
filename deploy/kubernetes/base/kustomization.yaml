# The three services. They need a database and the Secrets `symcell` and `symcell-tls`;
# see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - geometry.yaml
  - simulation.yaml
  - optimization.yaml
  - network.yaml
components: [server]
configMapGenerator:
  - name: symcell
    literals:
      - SYMCELL_HOST=0.0.0.0
      - SYMCELL_HEALTH_PORT=50052
      - SYMCELL_METRICS_PORT=9464
      - SYMCELL_DEVICE=cpu
      - SYMCELL_GEOMETRY_ADDRESS=geometry:50051
      - SYMCELL_SIMULATION_ADDRESS=simulation:50051
      - SYMCELL_DATABASE=postgresql://symcell@postgres:5432/symcell
      - SYMCELL_MIGRATE=false
