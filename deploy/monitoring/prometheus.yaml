# Serves Compose and Kubernetes alike: in both, a service's name resolves to all of its replicas.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yaml]

scrape_configs:
  - job_name: symcell
    dns_sd_configs:
      - names: [geometry, simulation, simulation-gpu, optimization]
        type: A
        port: 9464
        refresh_interval: 15s
      # For an IPv6 cluster. The Services and Compose's network give a name addresses of one kind.
      - names: [geometry, simulation, simulation-gpu, optimization]
        type: AAAA
        port: 9464
        refresh_interval: 15s
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: component
