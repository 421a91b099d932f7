# Example Prometheus rules for a console's /metrics, scraped as the job "gridring".
groups:
  - name: gridring
    rules:
      - alert: ConsoleUnreachable
        expr: up{job="gridring"} == 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "The console does not answer. Control goes on without it."}
      - alert: NodeDown
        expr: gridring_node_up == 0
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.node }} does not answer."}
      - alert: ActorKeepsDying
        expr: increase(gridring_actor_restarts_total[10m]) > 3
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.actor }} keeps restarting."}
      - alert: UnitHasNoData
        expr: gridring_unit_authority{authority="no data"} == 1
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.unit }} has no fresh data, and holds its safe output."}
      - alert: UnitLeftStopped
        expr: gridring_unit_authority{authority="operator stop"} == 1
        for: 4h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.unit }} has been stopped for four hours."}
      - alert: ScoreIsLow
        expr: avg_over_time(gridring_award_score_ratio[2m]) < 0.95
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.award }} is losing score."}
      - alert: AlarmUnseen
        expr: gridring_alarms{acknowledged="false"} > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "An alarm stands that nobody has acknowledged."}
      - alert: CriticalAlarm
        expr: gridring_alarms_by_severity{severity="critical"} > 0
        for: 15s
        labels: {severity: critical}
        annotations: {summary: "Owed power is not delivered, or a unit cannot be controlled."}
      - alert: UnitCannotDeliver
        expr: gridring_unit_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.unit }} cannot deliver."}
