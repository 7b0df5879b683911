# Example alert rules for Prometheus; monitoring.md explains each. They assume one job for each
# stage, and the default refit and checkpoint periods.
groups:
  - name: klproj
    rules:
      - alert: KlprojGone
        expr: count by (job) (last_over_time(klproj_ready[1h])) unless on (job) klproj_ready
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No instance of {{ $labels.job }} answers scrapes."

      - alert: KlprojNotReady
        expr: klproj_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready; its /readyz says why."

      - alert: KlprojInputExpired
        # Input mostly expires while the stage is down, so the first scrape already holds the count.
        expr: >
          increase(klproj_messages_total{outcome="expired"}[15m]) > 0
          or klproj_messages_total{outcome="expired"} > 0 and on (job, instance) time() - process_start_time_seconds < 900
        labels: {severity: critical}
        annotations:
          summary: "Kafka deleted input before {{ $labels.job }} read it."

      - alert: KlprojFallingBehind
        expr: sum by (job) (klproj_lag_messages) > 1000 and sum by (job) (deriv(klproj_lag_messages[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} is {{ $value }} messages behind, and the lag is growing."

      - alert: KlprojNoModel
        expr: max by (job) (klproj_model_version) == 0 and sum by (job) (klproj_input_rows_total) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} has read rows but has no model, so it publishes nothing; its page says why."

      - alert: KlprojRejectingMessages
        expr: sum by (job) (increase(klproj_messages_total{outcome="rejected"}[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} sends messages to its rejected topic."

      - alert: KlprojRowsNotLearned
        expr: >
          sum by (job) (rate(klproj_input_rows_total{outcome=~"not_finite|over_class_limit"}[10m]))
          / sum by (job) (rate(klproj_input_rows_total[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the rows of {{ $labels.job }} have a missing feature or a class over the limit."

      - alert: KlprojWildValues
        expr: sum by (job) (increase(klproj_wild_rows_total[10m])) / sum by (job) (increase(klproj_input_rows_total[10m])) > 0.001
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the rows of {{ $labels.job }} have a wild value; its page names the columns."

      - alert: KlprojPoisoned
        expr: max by (job) (klproj_poisoned_features) > 0
        labels: {severity: critical}
        annotations:
          summary: "A wild value has spoilt the statistics of {{ $labels.job }}; its page says what to do."

      - alert: KlprojRefitsFailing
        expr: >
          sum by (job) (increase(klproj_refits_total{outcome="failed"}[10m])) > 0
          and sum by (job) (increase(klproj_refits_total{outcome!="failed"}[10m])) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Every refit of {{ $labels.job }} fails; the leader's page and log say why."

      - alert: KlprojCheckpointsFailing
        expr: >
          max by (job, instance) (klproj_checkpoint_age_seconds) > 600
          and on (job, instance) increase(klproj_checkpoints_total{outcome="failed"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not checkpointed a partition for {{ $value | humanizeDuration }}."

      - record: job:klproj_accuracy_gap:avg
        expr: avg by (job) (klproj_expected_accuracy_ratio - klproj_recent_accuracy_ratio)

      - alert: KlprojDrift
        # Classes that are not Gaussian leave a steady gap, so the gap is set against its own past.
        expr: job:klproj_accuracy_gap:avg - quantile_over_time(0.1, job:klproj_accuracy_gap:avg[7d]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The model of {{ $labels.job }} fits recent rows worse than it did, by {{ $value | humanizePercentage }}."
