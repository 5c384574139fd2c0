# For `promtool test rules`. Each alert fires for a fault that lasts, and stays quiet for a blip or a healthy twin.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 30s

tests:
  - interval: 30s
    input_series:
      - {series: 'up{job="batchpace", instance="gone"}', values: 1 0x10}
      - {series: 'up{job="batchpace", instance="stuck"}', values: 1x11}
      - {series: 'up{job="node", instance="other"}', values: 0x11}
      - {series: 'batchpace_ticking{job="batchpace", instance="stuck"}', values: 1 0x10}
    alert_rule_test:
      - {eval_time: 1m, alertname: BatchpaceAgentDown, exp_alerts: []}
      - eval_time: 2m
        alertname: BatchpaceAgentDown
        exp_alerts:
          - exp_labels: {severity: critical, job: batchpace, instance: gone}
            exp_annotations: {summary: "The agent at gone is not running, so nothing is being started"}
          - exp_labels: {severity: critical, job: batchpace, instance: stuck}
            exp_annotations: {summary: "The agent at stuck is not running, so nothing is being started"}

  - interval: 30s
    input_series:
      - {series: 'batchpace_link_up{connection="plc"}', values: 1 0x10}
      - {series: 'batchpace_link_up{connection="blip"}', values: 1 1 1 0 0 1x5}
      - {series: 'batchpace_alarms{instance="a", kind="hold"}', values: 0 2x10}
      - {series: 'batchpace_alarms{instance="a", kind="journal"}', values: 0x11}
      - {series: 'batchpace_alarms{instance="b", kind="hold"}', values: 0x11}
      - {series: 'batchpace_alarms{instance="b", kind="journal"}', values: 0 1x10}
    alert_rule_test:
      - eval_time: 2m
        alertname: BatchpaceLinkLost
        exp_alerts:
          - exp_labels: {severity: critical, connection: plc}
            exp_annotations: {summary: The link to plc is lost}
      - eval_time: 2m
        alertname: BatchpaceHoldLimitAtRisk
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, kind: hold}
            exp_annotations: {summary: A batch is set to wait past its hold limit; the console at a names it}
      - eval_time: 2m
        alertname: BatchpaceJournalFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: b, kind: journal}
            exp_annotations: {summary: "The agent at b cannot write its journal, so it commands nothing"}

  - interval: 1m
    input_series:
      - {series: 'batchpace_unit_alarm{unit="R1", kind="sensor"}', values: 0 1x20}
      - {series: 'batchpace_unit_alarm{unit="R1", kind="stalled"}', values: 0x21}
      - {series: 'batchpace_unit_alarm{unit="R2", kind="sensor"}', values: 0x10 1 1 0x8}
      - {series: 'batchpace_unit_alarm{unit="R2", kind="stalled"}', values: 0 1x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: BatchpaceBatchStalled, exp_alerts: []}
      - eval_time: 12m
        alertname: BatchpaceSensorStale
        exp_alerts:
          - exp_labels: {severity: warning, unit: R1, kind: sensor}
            exp_annotations: {summary: "The sensor of R1 is silent, frozen or bad, so its batch's end is only a guess"}
      - eval_time: 12m
        alertname: BatchpaceBatchStalled
        exp_alerts:
          - exp_labels: {severity: warning, unit: R2, kind: stalled}
            exp_annotations: {summary: The batch in R2 has stalled}

  - interval: 1m
    input_series:
      - {series: 'batchpace_unit_alarm{unit="R1", kind="command"}', values: 0 1x5 0x20}
      - {series: 'batchpace_commands_total{unit="R2", action="start", outcome="expired"}', values: 0 1x25}
      - {series: 'batchpace_commands_total{unit="R3", action="start", outcome="accepted"}', values: 0+1x26}
    alert_rule_test:
      - eval_time: 3m
        alertname: BatchpaceCommandUnacknowledged
        exp_alerts:
          - exp_labels: {severity: critical, unit: R1}
            exp_annotations: {summary: "R1 needs a person: a command failed, a step must be ended by hand, or another agent is commanding"}
          - exp_labels: {severity: critical, unit: R2}
            exp_annotations: {summary: "R2 needs a person: a command failed, a step must be ended by hand, or another agent is commanding"}
      - {eval_time: 15m, alertname: BatchpaceCommandUnacknowledged, exp_alerts: []}

  - interval: 1m
    input_series:
      - {series: 'batchpace_alarms{instance="failing", kind="solver"}', values: 0 1x20}
      - {series: 'batchpace_solve_duration_seconds_count{instance="never", outcome="not_ready"}', values: 0+1x21}
      - {series: 'batchpace_solve_duration_seconds_count{instance="starting", outcome="not_ready"}', values: 0 2x20}
      - {series: 'batchpace_solve_duration_seconds_count{instance="starting", outcome="feasible"}', values: 0+1x21}
    alert_rule_test:
      - {eval_time: 4m, alertname: BatchpaceSolverFailing, exp_alerts: []}
      - eval_time: 12m
        alertname: BatchpaceSolverFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: failing}
            exp_annotations: {summary: "The solver at failing gives no usable plan, so the present routes stay"}
          - exp_labels: {severity: warning, instance: never}
            exp_annotations: {summary: "The solver at never gives no usable plan, so the present routes stay"}
