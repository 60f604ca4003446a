# promtool test rules deploy/monitoring/rules_test.yaml
rule_files: [rules.yaml]
evaluation_interval: 1m

tests:
  - name: a service is down when its last replica fails or vanishes
    interval: 1m
    input_series:
      - {series: 'up{job="symcell", component="geometry", instance="a"}', values: 1x9 0x20}
      - {series: 'up{job="symcell", component="simulation", instance="b"}', values: 1x9 stale}
      - {series: 'up{job="symcell", component="optimization", instance="c"}', values: 0x30}
      - {series: 'up{job="symcell", component="optimization", instance="d"}', values: 1x30}
    alert_rule_test:
      - {alertname: SymcellServiceDown, eval_time: 13m}
      - alertname: SymcellServiceDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, component: geometry}
            exp_annotations: {summary: No geometry replica is up. Runs wait until one is.}
          - exp_labels: {severity: critical, component: simulation}
            exp_annotations: {summary: No simulation replica is up. Runs wait until one is.}

  - name: demand counts queued calls, in replicas of any size
    interval: 1m
    input_series:
      - {series: 'symcell_rpc_workers{lane="simulation", component="simulation"}', values: "1"}
      - {series: 'symcell_rpc_in_progress{lane="simulation", component="simulation"}', values: "1"}
      - {series: 'symcell_rpc_queued{lane="simulation", component="simulation"}', values: "3"}
      - {series: 'symcell_rpc_workers{lane="simulation", component="simulation-gpu"}', values: "4"}
      - {series: 'symcell_rpc_in_progress{lane="simulation", component="simulation-gpu"}', values: "2"}
      - {series: 'symcell_rpc_queued{lane="simulation", component="simulation-gpu"}', values: "0"}
      - {series: 'symcell_rpc_workers{lane="stream", instance="b"}', values: "256"}
      - {series: 'symcell_rpc_in_progress{lane="stream", instance="b"}', values: "9"}
      - {series: 'symcell_rpc_queued{lane="stream", instance="b"}', values: "0"}
    promql_expr_test:
      - expr: lane:symcell_replicas_wanted:sum
        eval_time: 1m
        exp_samples:
          - {labels: 'lane:symcell_replicas_wanted:sum{lane="simulation", component="simulation"}', value: 4}
          - {labels: 'lane:symcell_replicas_wanted:sum{lane="simulation", component="simulation-gpu"}', value: 0.5}

  - name: three restarts alert, and one does not
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="symcell", instance="a"}', values: 1x4 2x4 3x4 4x4}
      - {series: 'process_start_time_seconds{job="symcell", instance="b"}', values: 1x9 2x9}
    alert_rule_test:
      - alertname: SymcellReplicaRestarting
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, job: symcell, instance: a}
            exp_annotations: {summary: a keeps restarting. Check its memory limit.}

  - name: one internal error alerts for a while, and refusals never do
    interval: 1m
    input_series:
      - series: symcell_rpc_requests_total{component="geometry", grpc_method="Map", code="INTERNAL"}
        values: 0x9 1x20
      - series: symcell_rpc_requests_total{grpc_method="Solve", code="RESOURCE_EXHAUSTED"}
        values: 0+500x30
    alert_rule_test:
      - {alertname: SymcellInternalErrors, eval_time: 9m}
      - alertname: SymcellInternalErrors
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, component: geometry, grpc_method: Map}
            exp_annotations: {summary: Map failed unexpectedly. The server's log has the cause.}
      - {alertname: SymcellInternalErrors, eval_time: 25m}

  - name: only the pool with long waits is saturated
    interval: 1m
    input_series:
      - {series: 'symcell_rpc_queue_seconds_bucket{lane="simulation", component="simulation", le="30"}', values: 0+8x30}
      - {series: 'symcell_rpc_queue_seconds_bucket{lane="simulation", component="simulation", le="60"}', values: 0+10x30}
      - {series: 'symcell_rpc_queue_seconds_bucket{lane="simulation", component="simulation", le="+Inf"}', values: 0+10x30}
      - {series: 'symcell_rpc_queue_seconds_bucket{lane="geometry", component="geometry", le="30"}', values: 0+19x30}
      - {series: 'symcell_rpc_queue_seconds_bucket{lane="geometry", component="geometry", le="60"}', values: 0+20x30}
      - {series: 'symcell_rpc_queue_seconds_bucket{lane="geometry", component="geometry", le="+Inf"}', values: 0+20x30}
    alert_rule_test:
      - {alertname: SymcellPoolSaturated, eval_time: 10m}
      - alertname: SymcellPoolSaturated
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, component: simulation}
            exp_annotations:
              summary: One simulation call in ten queues for over 30 s. Let the pool grow.

  - name: runs stall when steps stop, but not when the cluster is idle or has just been given one
    interval: 1m
    input_series:
      - {series: 'symcell_runs{state="running"}', values: 0x39 1x80}
      - {series: 'symcell_runs{state="finished"}', values: 5x120}
      - {series: symcell_design_steps_total, values: 0x44 1+1x29 30x45}
    alert_rule_test:
      - {alertname: SymcellRunsStalled, eval_time: 39m}
      - {alertname: SymcellRunsStalled, eval_time: 43m}
      - {alertname: SymcellRunsStalled, eval_time: 74m}
      - alertname: SymcellRunsStalled
        eval_time: 110m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Runs are unfinished, but no step is being stored. See `symcell runs list`.

  - name: failures alert only when they are several, and the most
    interval: 1m
    input_series:
      - {series: 'symcell_runs_ended_total{state="failed"}', values: 0x9 1x9 5x20}
      - {series: 'symcell_runs_ended_total{state="finished"}', values: 0x29 2x10}
      - {series: 'symcell_runs_ended_total{state="dropped"}', values: 0x29 9x10}
    alert_rule_test:
      - {alertname: SymcellRunsFailing, eval_time: 15m}
      - alertname: SymcellRunsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Most runs of the last hour failed. `symcell runs show` gives each one's reason.
      - {alertname: SymcellRunsFailing, eval_time: 35m}

  - name: a restart of the database passes, and an outage alerts
    interval: 1m
    input_series:
      - {series: symcell_store_errors_total, values: 0x2 20x16 20+60x10}
    alert_rule_test:
      - {alertname: SymcellDatabaseErrors, eval_time: 4m}
      - {alertname: SymcellDatabaseErrors, eval_time: 9m}
      - alertname: SymcellDatabaseErrors
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The database is away or full. Runs keep their last step until it is back.

  - name: checkpoints turn slow
    interval: 1m
    input_series:
      - {series: 'symcell_checkpoint_seconds_bucket{le="1"}', values: 0+10x20 200x24}
      - {series: 'symcell_checkpoint_seconds_bucket{le="5"}', values: 0+10x45}
      - {series: 'symcell_checkpoint_seconds_bucket{le="+Inf"}', values: 0+10x45}
    alert_rule_test:
      - {alertname: SymcellCheckpointsSlow, eval_time: 20m}
      - alertname: SymcellCheckpointsSlow
        eval_time: 42m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: One step in ten takes over a second to store. Check the database's disk.
