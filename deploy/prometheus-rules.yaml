# Alerts for gateways that are scraped under the job name "labgate". docs/monitoring.md lists the metrics.
groups:
  - name: labgate
    rules:
      - alert: LabgateDown
        expr: up{job="labgate"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: LabgateInstrumentOffline
        expr: labgate_instrument_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }} is offline; its status page names the likely cause"

      - alert: LabgateInstrumentFailing
        expr: labgate_instrument_health{health="FAILURE"} == 1 and on (instance, instrument) labgate_instrument_up == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }} reports a failure"

      - alert: LabgateLinkUnsteady
        expr: increase(labgate_contact_losses_total[30m]) > 5 or increase(labgate_unparsed_lines_total[30m]) > 50
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }} keeps dropping out or sending noise; check its cable"

      - alert: LabgateDiskLow
        expr: labgate_state_free_bytes < 500e6
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has under 500 MB left; on a full disk no run can start"

      - alert: LabgateStoreDown
        expr: labgate_store_up == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot store results; `labgate status` says why"

      - alert: LabgateAlarm
        expr: labgate_alarm_active == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.name }} of {{ $labels.instrument }} is in alarm"

      - alert: LabgateNeedsAttention
        expr: labgate_attention{harm="true", kind!~"alarm|health|store"}
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} needs attention ({{ $labels.kind }} {{ $labels.instrument }}); `labgate status` says why"

      - alert: LabgateMaintenanceDue
        expr: labgate_maintenance_due == 1
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.task }} is due on {{ $labels.instrument }}"

      - alert: LabgateInsecure
        expr: labgate_insecure == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} lets anyone operate its instruments"
