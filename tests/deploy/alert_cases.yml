# For `promtool test rules`.
rule_files: [../../deploy/alerts.yml]
tests:
  - name: a healthy service raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="polyarm", instance="a"}', values: 1x30}
      - {series: 'polyarm_models{job="polyarm", instance="a"}', values: 3x30}
      - {series: 'polyarm_request_seconds_count{status="200"}', values: 0+1000x30}
      - {series: 'polyarm_request_seconds_count{status="503"}', values: 0+1x30}
      - {series: 'polyarm_model_warning{model="m", code="learning_behind"}', values: 1 1 1 stale}
      - {series: 'polyarm_warnings{code="learning_behind"}', values: 1 1 1 stale}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[30m])', eval_time: 30m, exp_samples: []}

  - name: one replica is down, and the other has lost its database
    interval: 1m
    input_series:
      - {series: 'up{job="polyarm", instance="a"}', values: 0x15}
      - {series: 'up{job="polyarm", instance="b"}', values: 1x15}
      - {series: 'polyarm_request_seconds_count{status="200"}', values: 0+30x15}
      - {series: 'polyarm_request_seconds_count{status="503"}', values: 0+10x15}
    alert_rule_test:
      - alertname: PolyarmDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: polyarm, instance: a}
            exp_annotations: {summary: a does not answer.}
      - alertname: PolyarmDatabaseUnreachable
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: polyarm, instance: b}
            exp_annotations: {summary: b cannot read its database.}
      - alertname: PolyarmFailingRequests
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 25% of requests fail.}

  - name: two replicas raise one alert, which ends with its cause
    interval: 1m
    input_series:
      - {series: 'polyarm_model_warning{model="m", code="rewards_stopped", instance="a"}', values: 1x5 stale}
      - {series: 'polyarm_model_warning{model="m", code="rewards_stopped", instance="b"}', values: 1x5 stale}
    alert_rule_test:
      - alertname: PolyarmRewardsStopped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, model: m}
            exp_annotations: {summary: "m makes decisions, but its rewards have stopped."}
      - {alertname: PolyarmRewardsStopped, eval_time: 7m, exp_alerts: []}

  - name: warnings that last, listed or not
    interval: 1m
    input_series:
      - {series: 'polyarm_model_warning{model="m", code="limit_exceeded"}', values: 1x20}
      - {series: 'polyarm_warnings{code="limit_exceeded"}', values: 1x20}
      - {series: 'polyarm_warnings{code="metric_missing"}', values: 600x20}
    alert_rule_test:
      - alertname: PolyarmModelWarning
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, model: m, code: limit_exceeded}
            exp_annotations: {summary: m has the warning limit_exceeded. See docs/warnings.md.}
      - alertname: PolyarmUnlistedWarnings
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, code: metric_missing}
            exp_annotations: {summary: "600 models have the warning metric_missing, too many to list."}
