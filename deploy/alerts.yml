# Prometheus alert rules. docs/guides/monitoring.md says how to load them.
# Every replica reports the whole database's counts, so the rules take their maximum, not their sum.
groups:
  - name: railslice
    rules:
      - alert: RailsliceInstanceDown
        expr: up{job=~"railslice.*"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus."

      # Without this, a job that is misnamed or has lost its targets would look healthy.
      - alert: RailsliceNotScraped
        expr: absent(up{job=~"railslice.*"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No job whose name starts with "railslice" has a target.

      - alert: RailsliceDatabaseUnwritable
        expr: railslice_database_writable == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot store orders. Its /readyz says why."

      # Whatever the cause: drains, refusals, full providers or a fault.
      - alert: RailsliceNoOrderTaken
        expr: |
          sum by (job) (increase(railslice_orders_total{outcome="failed"}[10m])) >= 3
          and sum by (job) (increase(railslice_orders_total{outcome="taken"}[10m])) == 0
        labels: { severity: critical }
        annotations:
          summary: Every order of the last ten minutes has failed. See `railslice status`.

      - alert: RailsliceRequestsFailing
        expr: |
          sum by (job) (rate(railslice_request_seconds_count{status=~"429|5.."}[5m]))
          / sum by (job) (rate(railslice_request_seconds_count[5m])) > 0.2
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of all requests get 429 or a 5xx."

      - alert: RailsliceRecoveryNeeded
        expr: max by (job) (railslice_recovery_needed) == 1
        labels: { severity: critical }
        annotations:
          summary: Automatic work has stopped after a restore. Run `railslice recover`.

      - alert: RailsliceProviderDown
        expr: min by (job, provider, domain) (railslice_provider_up) == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.provider }} is down. See `railslice providers show {{ $labels.provider }}`."

      - alert: RailsliceDomainDown
        expr: max by (job, domain) (min by (job, provider, domain) (railslice_provider_up)) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Every provider in {{ $labels.domain }} is down, so no slice can span it."

      - alert: RailsliceSlicesAtRisk
        expr: max by (job) (railslice_slices_at_risk) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Slices at risk: {{ $value }}. See `railslice slices list --at-risk`."

      - alert: RailsliceBookingsUnserved
        expr: max by (job) (railslice_bookings_unserved) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Bookings that have missed their start: {{ $value }}. See `railslice status`."

      - alert: RailsliceSlicesDegraded
        expr: max by (job) (railslice_slices{state="degraded"}) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Degraded slices: {{ $value }}. See `railslice slices list --state degraded`."

      - alert: RailsliceReleasesStuck
        expr: max by (job) (railslice_slices{state="releasing"}) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Slices not yet released: {{ $value }}. See `railslice slices list --state releasing`."

      - alert: RailslicePossibleLeaks
        expr: max by (job, provider) (railslice_possible_leaks) > 0
        labels: { severity: warning }
        annotations:
          summary: "Reservations that {{ $labels.provider }} may still hold: {{ $value }}. See /v1/leaks."

      # A provider that is down fails its audits too, and has an alert of its own.
      - alert: RailsliceAuditsFailing
        expr: |
          sum by (job, provider) (increase(railslice_audit_failures_total[5m])) > 0
          unless on (job, provider) railslice_provider_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The listing of {{ $labels.provider }} cannot be read, so losses there go unnoticed."

      - alert: RailsliceFeedbackStreamFailing
        expr: |
          max by (job, provider) (railslice_feedback_stream_failing) == 1
          unless on (job, provider) railslice_provider_up == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The feedback stream of {{ $labels.provider }} fails, so less is learnt about it."

      - alert: RailsliceCallsQueueing
        expr: sum by (job, provider) (railslice_controller_queue) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Calls that wait for {{ $labels.provider }}: {{ $value }}. It is not keeping up."

      - alert: RailsliceLearningLags
        expr: railslice_learning_lag_observations > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has yet to learn {{ $value }} outcomes, so its plans are stale."

      # Over 200 attempts, chance alone moves the share by a standard deviation of at most 0.035.
      - alert: RailsliceMiscalibrated
        expr: |
          abs(
            sum by (job) (increase(railslice_first_attempts_total{outcome="accepted"}[1h]))
            - sum by (job) (increase(railslice_first_attempts_predicted_total[1h]))
          ) / (sum by (job) (increase(railslice_first_attempts_total[1h])) >= 200) > 0.15
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Predicted and observed acceptance differ by {{ $value | humanizePercentage }}."
