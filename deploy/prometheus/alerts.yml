groups:
  - name: batchpace
    rules:
      - alert: BatchpaceAgentDown
        expr: up{job="batchpace"} == 0 or batchpace_ticking == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} is not running, so nothing is being started"

      - alert: BatchpaceJournalFailing
        expr: batchpace_alarms{kind="journal"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} cannot write its journal, so it commands nothing"

      - alert: BatchpaceLinkLost
        expr: batchpace_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The link to {{ $labels.connection }} is lost"

      - alert: BatchpaceHoldLimitAtRisk
        expr: batchpace_alarms{kind="hold"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "A batch is set to wait past its hold limit; the console at {{ $labels.instance }} names it"

      # The count catches a command that expired, and was sent again with success, between two scrapes.
      - alert: BatchpaceCommandUnacknowledged
        expr: >-
          max by (job, instance, unit) (batchpace_unit_alarm{kind="command"}) == 1
          or sum by (job, instance, unit) (increase(batchpace_commands_total{outcome="expired"}[10m])) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.unit }} needs a person: a command failed, a step must be ended by hand, or another agent is commanding"

      - alert: BatchpaceSensorStale
        expr: batchpace_unit_alarm{kind="sensor"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The sensor of {{ $labels.unit }} is silent, frozen or bad, so its batch's end is only a guess"

      - alert: BatchpaceBatchStalled
        expr: batchpace_unit_alarm{kind="stalled"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The batch in {{ $labels.unit }} has stalled"

      - alert: BatchpaceSolverFailing
        expr: >-
          max by (job, instance) (batchpace_alarms{kind="solver"}) > 0
          or sum by (job, instance) (increase(batchpace_solve_duration_seconds_count{outcome=~"failed|not_ready"}[15m])) > 5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The solver at {{ $labels.instance }} gives no usable plan, so the present routes stay"
