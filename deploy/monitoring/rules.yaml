# Targets must carry job="symcell", and their service's name as `component`.
groups:
  - name: symcell
    rules:
      - record: component:symcell_replicas:count
        expr: count by (component) (up{job="symcell"} == 1)

      # The replicas that would give every call a worker at once. The pools scale on it.
      - record: lane:symcell_replicas_wanted:sum
        expr: |
          sum by (component, lane) (
            (symcell_rpc_in_progress{lane=~"geometry|simulation"} + symcell_rpc_queued)
            / symcell_rpc_workers
          )

      - alert: SymcellServiceDown
        expr: |
          absent(component:symcell_replicas:count{component="geometry"})
          or absent(component:symcell_replicas:count{component="simulation"})
          or absent(component:symcell_replicas:count{component="optimization"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No {{ $labels.component }} replica is up. Runs wait until one is."

      - alert: SymcellReplicaRestarting
        expr: changes(process_start_time_seconds{job="symcell"}[30m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Check its memory limit."

      # RESOURCE_EXHAUSTED is routine in a busy pool, and the other codes are the caller's.
      - alert: SymcellInternalErrors
        expr: |
          sum by (component, grpc_method) (
            increase(symcell_rpc_requests_total{code="INTERNAL"}[10m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.grpc_method }} failed unexpectedly. The server's log has the cause."

      - alert: SymcellPoolSaturated
        expr: |
          histogram_quantile(0.9, sum by (component, le) (
            rate(symcell_rpc_queue_seconds_bucket{lane=~"geometry|simulation"}[5m])
          )) > 30
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One {{ $labels.component }} call in ten queues for over 30 s. Let the pool grow."

      - alert: SymcellRunsStalled
        expr: |
          max(symcell_runs{state=~"queued|running"}) > 0
          and sum(rate(symcell_design_steps_total[5m])) == 0
        for: 25m
        labels: {severity: critical}
        annotations:
          summary: Runs are unfinished, but no step is being stored. See `symcell runs list`.

      - alert: SymcellRunsFailing
        expr: |
          sum(increase(symcell_runs_ended_total{state="failed"}[1h])) >= 3
          and sum(increase(symcell_runs_ended_total{state="failed"}[1h]))
            > sum(increase(symcell_runs_ended_total{state!="failed"}[1h]))
        labels: {severity: warning}
        annotations:
          summary: Most runs of the last hour failed. `symcell runs show` gives each one's reason.

      - alert: SymcellDatabaseErrors
        expr: sum(rate(symcell_store_errors_total[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The database is away or full. Runs keep their last step until it is back.

      - alert: SymcellCheckpointsSlow
        expr: |
          histogram_quantile(0.9, sum by (le) (rate(symcell_checkpoint_seconds_bucket[5m]))) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One step in ten takes over a second to store. Check the database's disk.
