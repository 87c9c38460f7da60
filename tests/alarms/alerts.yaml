# For `promtool test rules`: an alarm, a failed check and a reminder.
rule_files: [../../deploy/prometheus-rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'labgate_alarm_active{instrument="warm",name="Temperature",kind="level"}', values: 1x5}
      - {series: 'labgate_alarm_active{instrument="cold",name="Temperature",kind="level"}', values: 0x5}
      - {series: 'labgate_attention{instrument="warm",kind="alarm",subject="Temperature",harm="true"}', values: 800x5}
      - {series: 'labgate_attention{instrument="off",kind="check",subject="daily",harm="true"}', values: 800x5}
      - {series: 'labgate_attention{instrument="due",kind="task",subject="clean",harm="false"}', values: 500x5}
    promql_expr_test:
      - expr: count by (alertname, instrument) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="LabgateAlarm",instrument="warm"}', value: 1}
          - {labels: '{alertname="LabgateNeedsAttention",instrument="off"}', value: 1}
