# For `promtool test rules`: one gateway in trouble of each kind, and one instrument that is well.
rule_files: [../../deploy/prometheus-rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="labgate",instance="gone"}', values: 0x70}
      - {series: 'up{job="labgate",instance="pc"}', values: 1x70}
      - {series: 'labgate_insecure{instance="pc"}', values: 1x70}
      - {series: 'labgate_state_free_bytes{instance="pc"}', values: 1000000x70}
      - {series: 'labgate_instrument_up{instance="pc",instrument="off"}', values: 0x70}
      - {series: 'labgate_instrument_up{instance="pc",instrument="ill"}', values: 1x70}
      - {series: 'labgate_instrument_up{instance="pc",instrument="well"}', values: 1x70}
      - {series: 'labgate_instrument_health{instance="pc",instrument="off",health="FAILURE"}', values: 1x70}
      - {series: 'labgate_instrument_health{instance="pc",instrument="ill",health="FAILURE"}', values: 1x70}
      - {series: 'labgate_instrument_health{instance="pc",instrument="well",health="FAILURE"}', values: 0x70}
      - {series: 'labgate_contact_losses_total{instance="pc",instrument="ill"}', values: 0+1x70}
      - {series: 'labgate_contact_losses_total{instance="pc",instrument="well"}', values: 9x70}
      - {series: 'labgate_store_up{instance="pc"}', values: 0x70}
      - {series: 'labgate_maintenance_due{instance="pc",instrument="ill",task="clean"}', values: 1x70}
    promql_expr_test:
      - expr: count by (alertname, instrument) (ALERTS{alertstate="firing"})
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="LabgateDown"}', value: 1}
          - {labels: '{alertname="LabgateStoreDown"}', value: 1}
          - {labels: '{alertname="LabgateInsecure"}', value: 1}
          - {labels: '{alertname="LabgateDiskLow"}', value: 1}
          - {labels: '{alertname="LabgateInstrumentOffline",instrument="off"}', value: 1}
          - {labels: '{alertname="LabgateInstrumentFailing",instrument="ill"}', value: 1}
          - {labels: '{alertname="LabgateLinkUnsteady",instrument="ill"}', value: 1}
          - {labels: '{alertname="LabgateMaintenanceDue",instrument="ill"}', value: 1}
