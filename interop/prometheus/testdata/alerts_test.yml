# One sample a minute. Each case lists every alert that must be firing.
rule_files: [../../../docs/alerts.yml]
tests:
  - name: healthy, with one failed refit, an idle partition and a steady accuracy gap
    interval: 1m
    input_series:
      - series: 'klproj_ready{job="k", instance="a"}'
        values: 1x30
      - series: 'klproj_model_version{job="k", instance="a"}'
        values: 3x30
      - series: 'klproj_lag_messages{job="k", instance="a", partition="0"}'
        values: 9000-100x30
      - series: 'klproj_input_rows_total{job="k", instance="a", outcome="learned"}'
        values: 0+1000x30
      - series: 'klproj_input_rows_total{job="k", instance="a", outcome="not_finite"}'
        values: 0+10x30
      - series: 'klproj_wild_rows_total{job="k", instance="a"}'
        values: 0x15 1x15
      - series: 'klproj_poisoned_features{job="k", instance="a"}'
        values: 0x30
      - series: 'klproj_refits_total{job="k", instance="a", outcome="kept"}'
        values: 0+2x30
      - series: 'klproj_refits_total{job="k", instance="a", outcome="failed"}'
        values: 0x21 1x9
      - series: 'klproj_checkpoint_age_seconds{job="k", instance="a", partition="0"}'
        values: 0+60x30
      - series: 'klproj_checkpoints_total{job="k", instance="a", outcome="failed"}'
        values: 0x30
      - series: 'klproj_messages_total{job="k", instance="a", outcome="expired"}'
        values: 5x30
      - series: 'process_start_time_seconds{job="k", instance="a"}'
        values: 0x30
      - series: 'klproj_expected_accuracy_ratio{job="k", instance="a"}'
        values: 0.9x30
      - series: 'klproj_recent_accuracy_ratio{job="k", instance="a"}'
        values: 0.7x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: []

  - name: gone
    interval: 1m
    input_series:
      - series: 'klproj_ready{job="k", instance="a"}'
        values: 1x10 stale
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojGone"}', value: 1}]

  - name: wild values
    interval: 1m
    input_series:
      - series: 'klproj_input_rows_total{job="k", instance="a", outcome="learned"}'
        values: 0+1000x30
      - series: 'klproj_wild_rows_total{job="k", instance="a"}'
        values: 0+5x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojWildValues"}', value: 1}]

  - name: poisoned
    interval: 1m
    input_series:
      - series: 'klproj_poisoned_features{job="k", instance="a"}'
        values: 2x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojPoisoned"}', value: 1}]

  - name: not ready
    interval: 1m
    input_series:
      - series: 'klproj_ready{job="k", instance="a"}'
        values: 0x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojNotReady"}', value: 1}]

  - name: input expires while running
    interval: 1m
    input_series:
      - series: 'klproj_messages_total{job="k", instance="a", outcome="expired"}'
        values: 0x25 7x5
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojInputExpired"}', value: 1}]

  - name: input expired before the start
    interval: 1m
    input_series:
      - series: 'klproj_messages_total{job="k", instance="a", outcome="expired"}'
        values: 7x30
      - series: 'process_start_time_seconds{job="k", instance="a"}'
        values: 0x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{alertname="KlprojInputExpired"}', value: 1}]

  - name: falling behind
    interval: 1m
    input_series:
      - series: 'klproj_lag_messages{job="k", instance="a", partition="0"}'
        values: 0+500x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojFallingBehind"}', value: 1}]

  - name: no model
    interval: 1m
    input_series:
      - series: 'klproj_model_version{job="k", instance="a"}'
        values: 0x30
      - series: 'klproj_input_rows_total{job="k", instance="a", outcome="learned"}'
        values: 0+10x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojNoModel"}', value: 1}]

  - name: rejects
    interval: 1m
    input_series:
      - series: 'klproj_messages_total{job="k", instance="a", outcome="rejected"}'
        values: 0x25 1x5
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojRejectingMessages"}', value: 1}]

  - name: rows not learned
    interval: 1m
    input_series:
      - series: 'klproj_input_rows_total{job="k", instance="a", outcome="learned"}'
        values: 0+90x30
      - series: 'klproj_input_rows_total{job="k", instance="a", outcome="not_finite"}'
        values: 0+10x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojRowsNotLearned"}', value: 1}]

  - name: refits fail
    interval: 1m
    input_series:
      - series: 'klproj_refits_total{job="k", instance="a", outcome="failed"}'
        values: 0+2x30
      - series: 'klproj_refits_total{job="k", instance="a", outcome="kept"}'
        values: 4x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojRefitsFailing"}', value: 1}]

  - name: checkpoints fail
    interval: 1m
    input_series:
      - series: 'klproj_checkpoint_age_seconds{job="k", instance="a", partition="0"}'
        values: 0+60x30
      - series: 'klproj_checkpoints_total{job="k", instance="a", outcome="failed"}'
        values: 0+2x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojCheckpointsFailing"}', value: 1}]

  - name: drift
    interval: 1m
    input_series:
      - series: 'klproj_expected_accuracy_ratio{job="k", instance="a"}'
        values: 0.9x30
      - series: 'klproj_recent_accuracy_ratio{job="k", instance="a"}'
        values: 0.9x10 0.6x20
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{alertname="KlprojDrift"}', value: 1}]
