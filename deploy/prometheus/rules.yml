# The service's own health. The mills' alarms come from Millward itself.
groups:
  - name: millward
    rules:
      - alert: MillwardWorkerDown
        expr: absent(up{job="millward-ingest"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No ingest worker answers, so no mill is watched."
      - alert: MillwardApiDown
        expr: absent(up{job="millward-api"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The API does not answer."
      - alert: MillwardDatabaseDown
        expr: max(millward_database_failing) == 1 or min(millward_database_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The database cannot be used. Messages wait in the broker until its queue is full."
      - alert: MillwardBrokerDown
        expr: sum(millward_unconnected_mills) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} mills have no connection to the broker."
      - alert: MillwardDataLate
        expr: millward_data_lag_seconds > 300
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The data of {{ $labels.mill }}/{{ $labels.drive }} is over five minutes old. Check the sender and its clock."
      - alert: MillwardIsBlind
        expr: max by (mill, drive, channel) (millward_figure_blind) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.channel }} of {{ $labels.mill }}/{{ $labels.drive }} has failed, so its figures are not watched. The commissioning page says what to check."
      - alert: MillwardRejectsMessages
        expr: sum by (mill) (increase(millward_rejected_messages_total[10m])) > 10
        labels: { severity: warning }
        annotations:
          summary: "Messages of {{ $labels.mill }} are rejected. The commissioning page has the causes."
      - alert: MillwardLosesSamples
        expr: sum by (mill, drive) (increase(millward_gaps_total[30m])) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.mill }}/{{ $labels.drive }} keeps having gaps. Check the link and the broker's queue limit."
      - alert: MillwardCommitsSlowly
        expr: sum(rate(millward_commit_duration_seconds_sum[5m])) / sum(rate(millward_commit_duration_seconds_count[5m])) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Commits take over a second, which delays alarms. Check the database's disk."
      - alert: MillwardCannotDeliver
        expr: max by (channel) (millward_deliveries_oldest_age_seconds > 600 or millward_deliveries_refused > 0)
        labels: { severity: critical }
        annotations:
          summary: "Messages are not getting out through {{ $labels.channel }}."
      - alert: MillwardInterfaceFailing
        expr: max by (interface) (millward_interface_failing) == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The control system gets no tags through {{ $labels.interface }}."
