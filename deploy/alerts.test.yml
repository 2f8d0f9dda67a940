# promtool test rules deploy/alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: An instance is down, and other jobs are not our concern
    interval: 1m
    input_series:
      - series: up{job="railslice", instance="a"}
        values: 1 0 1 0x9
      - series: up{job="node", instance="b"}
        values: 0x12
    alert_rule_test:
      - { alertname: RailsliceInstanceDown, eval_time: 1m, exp_alerts: [] }
      - { alertname: RailsliceInstanceDown, eval_time: 3m, exp_alerts: [] }
      - alertname: RailsliceInstanceDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: railslice, instance: a }
            exp_annotations:
              summary: a does not answer Prometheus.
      - { alertname: RailsliceNotScraped, eval_time: 10m, exp_alerts: [] }

  - name: The job is misnamed
    interval: 1m
    input_series:
      - series: up{job="slices", instance="a"}
        values: 1x9
    alert_rule_test:
      - alertname: RailsliceNotScraped
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No job whose name starts with "railslice" has a target.

  - name: A switchover passes in silence, and a full disk does not
    interval: 1m
    input_series:
      - series: railslice_database_writable{instance="a"}
        values: 1 0 1 0x9
    alert_rule_test:
      - { alertname: RailsliceDatabaseUnwritable, eval_time: 1m, exp_alerts: [] }
      - alertname: RailsliceDatabaseUnwritable
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: a cannot store orders. Its /readyz says why.

  - name: Orders fail now and then, then all do, and then none comes
    interval: 1m
    input_series:
      - series: railslice_orders_total{outcome="failed"}
        values: 0+1x30 30x20
      - series: railslice_orders_total{outcome="taken"}
        values: 0+1x15 15x35
    alert_rule_test:
      - { alertname: RailsliceNoOrderTaken, eval_time: 20m, exp_alerts: [] }
      - alertname: RailsliceNoOrderTaken
        eval_time: 26m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Every order of the last ten minutes has failed. See `railslice status`.
      - { alertname: RailsliceNoOrderTaken, eval_time: 45m, exp_alerts: [] }

  - name: Refusals are answers, and overload is not
    interval: 1m
    input_series:
      - series: railslice_request_seconds_count{status="409"}
        values: 0+60x30
      - series: railslice_request_seconds_count{status="429"}
        values: 0x10 60+60x19
    alert_rule_test:
      - { alertname: RailsliceRequestsFailing, eval_time: 10m, exp_alerts: [] }
      - alertname: RailsliceRequestsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: 50% of all requests get 429 or a 5xx.

  - name: One replica that has stopped is enough
    interval: 1m
    input_series:
      - series: railslice_recovery_needed{instance="a"}
        values: 0 1
      - series: railslice_recovery_needed{instance="b"}
        values: 0 0
    alert_rule_test:
      - { alertname: RailsliceRecoveryNeeded, eval_time: 0m, exp_alerts: [] }
      - alertname: RailsliceRecoveryNeeded
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Automatic work has stopped after a restore. Run `railslice recover`.

  - name: A provider is down if any replica says so, and a domain once all its providers are
    interval: 1m
    input_series:
      - series: railslice_provider_up{provider="ran-0", domain="ran", instance="a"}
        values: 1 0x9
      - series: railslice_provider_up{provider="ran-0", domain="ran", instance="b"}
        values: 1x10
      - series: railslice_provider_up{provider="ran-1", domain="ran", instance="a"}
        values: 1x4 0x5
    alert_rule_test:
      - { alertname: RailsliceProviderDown, eval_time: 1m, exp_alerts: [] }
      - alertname: RailsliceProviderDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, provider: ran-0, domain: ran }
            exp_annotations:
              summary: ran-0 is down. See `railslice providers show ran-0`.
      - { alertname: RailsliceDomainDown, eval_time: 4m, exp_alerts: [] }
      - alertname: RailsliceDomainDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, domain: ran }
            exp_annotations:
              summary: Every provider in ran is down, so no slice can span it.

  - name: Two replicas do not count the slices at risk twice
    interval: 1m
    input_series:
      - series: railslice_slices_at_risk{instance="a"}
        values: 0 7x9
      - series: railslice_slices_at_risk{instance="b"}
        values: 0 7x9
    alert_rule_test:
      - { alertname: RailsliceSlicesAtRisk, eval_time: 2m, exp_alerts: [] }
      - alertname: RailsliceSlicesAtRisk
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "Slices at risk: 7. See `railslice slices list --at-risk`."

  - name: A booking that has missed its start
    interval: 1m
    input_series:
      - series: railslice_bookings_unserved
        values: 0 2x3 0
    alert_rule_test:
      - { alertname: RailsliceBookingsUnserved, eval_time: 1m, exp_alerts: [] }
      - alertname: RailsliceBookingsUnserved
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "Bookings that have missed their start: 2. See `railslice status`."
      - { alertname: RailsliceBookingsUnserved, eval_time: 5m, exp_alerts: [] }

  - name: Healing and releasing are given time
    interval: 1m
    input_series:
      - series: railslice_slices{state="active"}
        values: 50x40
      - series: railslice_slices{state="degraded"}
        values: 9x3 0 2x9
      - series: railslice_slices{state="releasing"}
        values: 3x40
    alert_rule_test:
      - { alertname: RailsliceSlicesDegraded, eval_time: 9m, exp_alerts: [] }
      - alertname: RailsliceSlicesDegraded
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "Degraded slices: 2. See `railslice slices list --state degraded`."
      - { alertname: RailsliceReleasesStuck, eval_time: 29m, exp_alerts: [] }
      - alertname: RailsliceReleasesStuck
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: "Slices not yet released: 3. See `railslice slices list --state releasing`."

  - name: A possible leak alerts until it is dismissed
    interval: 1m
    input_series:
      - series: railslice_possible_leaks{provider="ran-0"}
        values: 0 2 0
    alert_rule_test:
      - alertname: RailslicePossibleLeaks
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, provider: ran-0 }
            exp_annotations:
              summary: "Reservations that ran-0 may still hold: 2. See /v1/leaks."
      - { alertname: RailslicePossibleLeaks, eval_time: 2m, exp_alerts: [] }

  - name: Audits keep failing at ran-0, failed once at ran-1, and ran-2 is down
    interval: 1m
    input_series:
      - series: railslice_audit_failures_total{provider="ran-0"}
        values: 0+10x20
      - series: railslice_audit_failures_total{provider="ran-1"}
        values: 0 1x19
      - series: railslice_audit_failures_total{provider="ran-2"}
        values: 0+10x20
      - series: railslice_provider_up{provider="ran-0", domain="ran", instance="a"}
        values: 1x20
      - series: railslice_provider_up{provider="ran-2", domain="ran", instance="a"}
        values: 0x20
    alert_rule_test:
      - { alertname: RailsliceAuditsFailing, eval_time: 9m, exp_alerts: [] }
      - alertname: RailsliceAuditsFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: warning, provider: ran-0 }
            exp_annotations:
              summary: The listing of ran-0 cannot be read, so losses there go unnoticed.

  - name: A stream keeps failing at ran-0, and ran-1 is down
    interval: 1m
    input_series:
      - series: railslice_feedback_stream_failing{provider="ran-0"}
        values: 0 1x12
      - series: railslice_feedback_stream_failing{provider="ran-1"}
        values: 1x13
      - series: railslice_provider_up{provider="ran-1", domain="ran"}
        values: 0x13
    alert_rule_test:
      - { alertname: RailsliceFeedbackStreamFailing, eval_time: 10m, exp_alerts: [] }
      - alertname: RailsliceFeedbackStreamFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, provider: ran-0 }
            exp_annotations:
              summary: The feedback stream of ran-0 fails, so less is learnt about it.

  - name: A queue that never empties alerts, and a burst does not
    interval: 1m
    input_series:
      - series: railslice_controller_queue{provider="ran-0", instance="a"}
        values: 4x12
      - series: railslice_controller_queue{provider="ran-0", instance="b"}
        values: 1x12
      - series: railslice_controller_queue{provider="ran-1", instance="a"}
        values: 900x4 0 900x6
    alert_rule_test:
      - alertname: RailsliceCallsQueueing
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, provider: ran-0 }
            exp_annotations:
              summary: "Calls that wait for ran-0: 5. It is not keeping up."

  - name: Only the replica that lags is named
    interval: 1m
    input_series:
      - series: railslice_learning_lag_observations{instance="a"}
        values: 5000x12
      - series: railslice_learning_lag_observations{instance="b"}
        values: 40x12
    alert_rule_test:
      - { alertname: RailsliceLearningLags, eval_time: 9m, exp_alerts: [] }
      - alertname: RailsliceLearningLags
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: a has yet to learn 5000 outcomes, so its plans are stale.

  - name: Predictions that are off alert, unless there are too few to judge
    interval: 1m
    input_series:
      - series: railslice_first_attempts_total{job="railslice-off", outcome="accepted"}
        values: 0+6x90
      - series: railslice_first_attempts_total{job="railslice-off", outcome="refused"}
        values: 0+4x90
      - series: railslice_first_attempts_predicted_total{job="railslice-off"}
        values: 0+9x90
      - series: railslice_first_attempts_total{job="railslice-right", outcome="accepted"}
        values: 0+8x90
      - series: railslice_first_attempts_total{job="railslice-right", outcome="refused"}
        values: 0+2x90
      - series: railslice_first_attempts_predicted_total{job="railslice-right"}
        values: 0+8.5x90
      - series: railslice_first_attempts_total{job="railslice-quiet", outcome="accepted"}
        values: 0+0x90
      - series: railslice_first_attempts_total{job="railslice-quiet", outcome="refused"}
        values: 0+1x90
      - series: railslice_first_attempts_predicted_total{job="railslice-quiet"}
        values: 0+0.9x90
    alert_rule_test:
      - alertname: RailsliceMiscalibrated
        eval_time: 80m
        exp_alerts:
          - exp_labels: { severity: warning, job: railslice-off }
            exp_annotations:
              summary: Predicted and observed acceptance differ by 30%.
