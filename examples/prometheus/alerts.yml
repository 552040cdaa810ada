# Alert rules for Cortex. Name this file under rule_files in prometheus.yml.
groups:
  - name: cortex
    rules:
      - alert: CortexDenialRateHigh
        expr: |
          sum by (job) (rate(cortex_decisions_total{effect!="allow"}[15m]))
            / sum by (job) (rate(cortex_decisions_total[15m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of decisions are denials. See `cortex audit --denied`.

      # Senders are user text, so no metric tells them apart; the audit log does.
      - alert: CortexManyDenials
        expr: sum by (job) (increase(cortex_decisions_total{effect!="allow"}[1h])) > 10
        labels: {severity: warning}
        annotations:
          summary: Over 10 denials in an hour. `cortex audit alerts` names the senders.

      - alert: CortexDecisionsSlow
        expr: histogram_quantile(0.95, sum by (job, instance, le) (rate(cortex_decision_duration_seconds_bucket[5m]))) > 0.005
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The p95 of decisions is over 5 ms. See the pool metrics and `cortex plugin bench`.

      - alert: CortexReloadFailed
        expr: cortex_reload_problems > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: A changed file was refused, and the last good version still runs. See `cortex status`.

      - alert: CortexAuditWritesFailing
        expr: cortex_audit_writable == 0 or increase(cortex_audit_write_failures_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The audit log cannot be written, so requests are refused. Check the disk or the database.

      # A reason's series starts with its first fault, which increase() cannot see.
      - alert: CortexPolicyFailing
        expr: |
          increase(cortex_plugin_faults_total[10m]) > 0
            or (cortex_plugin_faults_total unless cortex_plugin_faults_total offset 10m)
        labels: {severity: critical}
        annotations:
          summary: A policy fails, so it denies. See the host's log, and `cortex plugin rollback`.

      - alert: CortexNotReady
        expr: cortex_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The host is up but not ready. See `cortex status`.
