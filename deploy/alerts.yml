# Prometheus alert rules. List this file under rule_files, and scrape polyarm as the job "polyarm".
# Every replica reports the same warnings, so the rules take the max over them.
groups:
  - name: polyarm
    rules:
      - alert: PolyarmDown
        expr: up{job="polyarm"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: PolyarmDatabaseUnreachable
        expr: up{job="polyarm"} == 1 unless on (job, instance) polyarm_models
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot read its database."

      - alert: PolyarmFailingRequests
        expr: >-
          sum(rate(polyarm_request_seconds_count{status=~"5.."}[5m]))
          / sum(rate(polyarm_request_seconds_count[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests fail."

      - alert: PolyarmRewardsStopped
        expr: max by (model) (polyarm_model_warning{code="rewards_stopped"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.model }} makes decisions, but its rewards have stopped."

      - alert: PolyarmModelWarning
        expr: max by (model, code) (polyarm_model_warning{code!="rewards_stopped"}) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.model }} has the warning {{ $labels.code }}. See docs/warnings.md."

      - alert: PolyarmUnlistedWarnings
        expr: >-
          max by (code) (polyarm_warnings)
          unless max by (code) (polyarm_warnings)
          <= count by (code) (max by (model, code) (polyarm_model_warning))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} models have the warning {{ $labels.code }}, too many to list."
