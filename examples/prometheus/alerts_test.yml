# For `promtool test rules`. The job "ill" is just past each threshold, and
# "well" just short of it.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'cortex_decisions_total{job="well",effect="allow"}', values: 0+15x60}
      - {series: 'cortex_decisions_total{job="well",effect="no_rule"}', values: 0+0.15x60}
      - {series: 'cortex_decision_duration_seconds_bucket{job="well",le="0.005"}', values: 0+96x60}
      - {series: 'cortex_decision_duration_seconds_bucket{job="well",le="0.01"}', values: 0+100x60}
      - {series: 'cortex_decision_duration_seconds_bucket{job="well",le="+Inf"}', values: 0+100x60}
      - {series: 'cortex_reload_problems{job="well"}', values: 0+0x60}
      - {series: 'cortex_audit_writable{job="well"}', values: 1+0x60}
      - {series: 'cortex_audit_write_failures_total{job="well"}', values: 3+0x60}
      - {series: 'cortex_ready{job="well"}', values: 1+0x60}
      - {series: 'cortex_plugin_faults_total{job="well"}', values: 2+0x60}
      - {series: 'cortex_decisions_total{job="ill",effect="allow"}', values: 0+15x60}
      - {series: 'cortex_decisions_total{job="ill",effect="no_rule"}', values: 0+0.2x60}
      - {series: 'cortex_decision_duration_seconds_bucket{job="ill",le="0.005"}', values: 0+94x60}
      - {series: 'cortex_decision_duration_seconds_bucket{job="ill",le="0.01"}', values: 0+100x60}
      - {series: 'cortex_decision_duration_seconds_bucket{job="ill",le="+Inf"}', values: 0+100x60}
      - {series: 'cortex_reload_problems{job="ill"}', values: 1+0x60}
      - {series: 'cortex_audit_writable{job="ill"}', values: 0+0x60}
      - {series: 'cortex_audit_write_failures_total{job="ill"}', values: 3+0x60}
      - {series: 'cortex_ready{job="ill"}', values: 0+0x60}
      - {series: 'cortex_plugin_faults_total{job="ill"}', values: _x55 1+0x5}
    alert_rule_test:
      - alertname: CortexDenialRateHigh
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, job: ill}
            exp_annotations:
              summary: Over 1% of decisions are denials. See `cortex audit --denied`.
      - alertname: CortexManyDenials
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, job: ill}
            exp_annotations:
              summary: Over 10 denials in an hour. `cortex audit alerts` names the senders.
      - alertname: CortexDecisionsSlow
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, job: ill}
            exp_annotations:
              summary: The p95 of decisions is over 5 ms. See the pool metrics and `cortex plugin bench`.
      - alertname: CortexReloadFailed
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, job: ill}
            exp_annotations:
              summary: A changed file was refused, and the last good version still runs. See `cortex status`.
      - alertname: CortexAuditWritesFailing
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical, job: ill}
            exp_annotations:
              summary: The audit log cannot be written, so requests are refused. Check the disk or the database.
      - alertname: CortexPolicyFailing
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical, job: ill}
            exp_annotations:
              summary: A policy fails, so it denies. See the host's log, and `cortex plugin rollback`.
      - alertname: CortexNotReady
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical, job: ill}
            exp_annotations:
              summary: The host is up but not ready. See `cortex status`.
