# The services apart, on one machine. docs/deploy.md has the commands.
name: symcell

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]
  restart: unless-stopped

x-image: &image
  <<: *confined
  image: symcell:0.2.0
  platform: linux/amd64
  pull_policy: never

x-server: &server
  <<: *image
  stop_grace_period: 40s
  mem_limit: 6g
  secrets:
    - {source: certificate, target: /tls/tls.crt}
    - {source: key, target: /tls/tls.key}
    - {source: authority, target: /tls/ca.crt}
  healthcheck: # the health port stays plaintext under TLS
    test:
      - CMD
      - python
      - -c
      - |
        import grpc
        from grpc_health.v1 import health_pb2 as pb, health_pb2_grpc as rpc
        stub = rpc.HealthStub(grpc.insecure_channel("127.0.0.1:50052", [("grpc.enable_http_proxy", 0)]))
        reply = stub.Check(pb.HealthCheckRequest(), timeout=5)
        raise SystemExit(reply.status != reply.SERVING)
    interval: 10s
    timeout: 10s
    start_period: 2m

x-settings: &settings
  SYMCELL_HOST: 0.0.0.0
  SYMCELL_HEALTH_PORT: "50052"
  SYMCELL_METRICS_PORT: "9464"
  SYMCELL_MEMORY_MEGABYTES: "4096" # each service's share of the one machine
  SYMCELL_WORKERS: "1"
  SYMCELL_TOKEN: ${SYMCELL_TOKEN:?set it to a long random string}
  SYMCELL_TLS_CERT: /tls/tls.crt
  SYMCELL_TLS_KEY: /tls/tls.key
  SYMCELL_TLS_CA: /tls/ca.crt
  SYMCELL_TLS_SERVER_NAME: symcell

x-database: &database
  SYMCELL_DATABASE: postgresql://symcell@postgres:5432/symcell
  PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a long random string}

services:
  geometry:
    <<: *server
    command: [serve, geometry]
    environment: *settings

  simulation:
    <<: *server
    command: [serve, simulation]
    environment: *settings
    deploy:
      replicas: 2

  optimization:
    <<: *server
    command: [serve, optimization]
    environment:
      <<: [*settings, *database]
      SYMCELL_GEOMETRY_ADDRESS: geometry:50051
      SYMCELL_SIMULATION_ADDRESS: simulation:50051
      SYMCELL_MIGRATE: "false"
      SYMCELL_WORKERS: "2"
    ports: ["127.0.0.1:50051:50051"]
    depends_on:
      migrate: {condition: service_completed_successfully}
      geometry: {condition: service_healthy}
      simulation: {condition: service_healthy}

  migrate:
    <<: *image
    build:
      context: ..
      dockerfile: deploy/docker/Dockerfile.cpu
    command: [migrate]
    environment: *database
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    <<: *confined
    image: postgres:17-bookworm
    user: "999:999"
    environment:
      POSTGRES_USER: symcell
      POSTGRES_DB: symcell
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it to a long random string}
    tmpfs: [/tmp, "/var/run/postgresql:uid=999,gid=999"]
    volumes: ["runs:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP: while it sets itself up, the image serves on its socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=symcell]
      interval: 5s
      start_period: 1m

  prometheus:
    <<: *confined
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    user: "65534:65534"
    command: [--config.file=/etc/prometheus/prometheus.yaml, --storage.tsdb.path=/prometheus]
    # It has no login, so it has no published port. Grafana queries it.
    volumes:
      - ./monitoring:/etc/prometheus:ro
      - metrics:/prometheus

  grafana:
    <<: *confined
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    user: "472"
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it to a long random string}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/symcell.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./monitoring/dashboard.json:/etc/grafana/symcell.json:ro
      - ./monitoring/datasource.yaml:/etc/grafana/provisioning/datasources/symcell.yaml:ro
      - grafana:/var/lib/grafana

networks:
  default:
    enable_ipv6: false # a replica with two addresses would be counted twice

secrets: # make_certificates.sh writes these
  certificate: {file: ./tls/tls.crt}
  key: {file: ./tls/tls.key}
  authority: {file: ./tls/ca.crt}

volumes:
  runs:
  metrics:
  grafana:
