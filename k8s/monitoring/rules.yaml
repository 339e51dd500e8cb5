# A Prometheus rule file. For the Prometheus Operator, make it the `spec` of a PrometheusRule.
# The scrape must add the labels `namespace` and `pod`; `app` tells a namespace's services apart if it is there.
groups:
  - name: postern
    rules:
      - alert: PosternCannotDecide
        expr: |
          sum by (namespace, app) (rate(postern_decisions_total{code=~"unavailable|internal_error"}[5m]))
            / sum by (namespace, app) (rate(postern_decisions_total[5m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "postern in {{ $labels.namespace }} refuses {{ $value | humanizePercentage }} of requests because it cannot check them."
          description: The `reason` of the decision lines with status 500 or 503 names the issuer, store or plugin.

      - alert: PosternRefusesMostRequests
        expr: |
          sum by (namespace, app) (rate(postern_decisions_total{code!~"allowed|answered"}[5m]))
            / sum by (namespace, app) (rate(postern_decisions_total[5m])) > 0.5
          and sum by (namespace, app) (rate(postern_decisions_total[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "postern in {{ $labels.namespace }} refuses {{ $value | humanizePercentage }} of requests."
          description: Either a change locks callers out, or the service is under attack. Compare the refusals by route and code.

      - alert: PosternSlow
        expr: |
          histogram_quantile(0.99, sum by (namespace, app, le) (rate(postern_decision_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "One decision in a hundred in {{ $labels.namespace }} takes {{ $value | humanizeDuration }} or more."
          description: Look for a slow issuer, store or resource, or a pod short of CPU. Waiting in a limit's queue counts too.

      - alert: PosternConfigurationRejected
        expr: postern_config_up_to_date == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "postern in {{ $labels.namespace }}/{{ $labels.pod }} could not load its changed configuration."
          description: The last valid configuration is still in use, but a new pod would not start. The log lists the errors.

      - alert: PosternNotEnforcing
        expr: postern_enforcing == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "postern in {{ $labels.namespace }}/{{ $labels.pod }} allows every request."
          description: "Remove `enforce: false` once the shadow denials look right."

      - alert: PosternRedisDown
        expr: avg_over_time(postern_counters_up[2m]) < 0.5
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "postern in {{ $labels.namespace }}/{{ $labels.pod }} cannot reach Redis."
          description: Limits follow their `onError`, and each replica counts anomalies alone.

      - alert: PosternRecordsStale
        expr: postern_records_age_seconds > 60 or postern_records_age_seconds < 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "postern in {{ $labels.namespace }}/{{ $labels.pod }} cannot read its database."
          description: New revocations do not take effect, and after `records.maxStale` credentials are refused.

      - alert: PosternIssuerUnreachable
        expr: |
          sum by (namespace, app, authenticator) (increase(postern_key_fetches_total{result="error"}[15m])) > 0
          unless sum by (namespace, app, authenticator) (increase(postern_key_fetches_total{result="ok"}[15m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "postern in {{ $labels.namespace }} cannot fetch the keys for {{ $labels.authenticator }}."
          description: Known keys are used until `keys.maxStale`, but a new pod has none.

      - alert: PosternAuditEventsDropped
        expr: increase(postern_audit_events_total{result="dropped"}[10m]) > 0 or increase(postern_alerts_dropped_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "postern in {{ $labels.namespace }}/{{ $labels.pod }} is losing audit events or alerts."
          description: The database is down, or slower than the events come.

      - alert: PosternLogLinesDropped
        expr: increase(postern_log_lines_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "postern in {{ $labels.namespace }}/{{ $labels.pod }} is losing log lines."
          description: "Its stdout is read too slowly. `log.decisions: denied` writes less."

      - alert: PosternTooManyCallers
        expr: increase(postern_counters_overflow_total[10m]) > 0 or increase(postern_anomaly_uncounted_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "postern in {{ $labels.namespace }}/{{ $labels.pod }} has no room to count every caller."
          description: Some callers share a limit, or escape anomaly detection. The likely cause is a flood from many addresses.

      - alert: PosternWebhookFailing
        expr: increase(postern_webhooks_total{result="dropped"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "postern in {{ $labels.namespace }}/{{ $labels.pod }} gave up sending an alert to its webhook."
          description: The log has the alert and the cause.

      - alert: PosternSuspiciousActivity
        expr: sum by (namespace, app, kind) (increase(postern_alerts_total[10m])) > 0
        labels: { severity: info }
        annotations:
          summary: "A caller in {{ $labels.namespace }} passed the {{ $labels.kind }} threshold."
          description: "`postern audit --type suspicious_activity` says who."
