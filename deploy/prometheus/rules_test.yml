# Each alert is silent at first and fires later. Run with `promtool test rules rules_test.yml`.
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="millward-ingest"}', values: 1 1 0x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardWorkerDown }
      - eval_time: 15m
        alertname: MillwardWorkerDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No ingest worker answers, so no mill is watched." }
  - interval: 1m
    input_series:
      - { series: 'up{job="millward-api"}', values: 1 1 0x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardApiDown }
      - eval_time: 15m
        alertname: MillwardApiDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The API does not answer." }
  - interval: 1m
    input_series:
      - { series: 'millward_database_failing', values: 0 0 1x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardDatabaseDown }
      - eval_time: 15m
        alertname: MillwardDatabaseDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "The database cannot be used. Messages wait in the broker until its queue is full." }
  - interval: 1m
    input_series:
      - { series: 'millward_unconnected_mills', values: 0 0 3x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardBrokerDown }
      - eval_time: 15m
        alertname: MillwardBrokerDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "3 mills have no connection to the broker." }
  - interval: 1m
    input_series:
      - { series: 'millward_data_lag_seconds{mill="sag1", drive="a"}', values: 0+120x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardDataLate }
      - eval_time: 15m
        alertname: MillwardDataLate
        exp_alerts:
          - exp_labels: { severity: warning, mill: sag1, drive: a }
            exp_annotations: { summary: "The data of sag1/a is over five minutes old. Check the sender and its clock." }
  - interval: 1m
    input_series:
      - { series: 'millward_rejected_messages_total{mill="sag1", kind="invalid"}', values: 0 0 0+5x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardRejectsMessages }
      - eval_time: 15m
        alertname: MillwardRejectsMessages
        exp_alerts:
          - exp_labels: { severity: warning, mill: sag1 }
            exp_annotations: { summary: "Messages of sag1 are rejected. The commissioning page has the causes." }
  - interval: 1m
    input_series:
      - { series: 'millward_gaps_total{mill="sag1", drive="a"}', values: 0 0 0+1x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardLosesSamples }
      - eval_time: 15m
        alertname: MillwardLosesSamples
        exp_alerts:
          - exp_labels: { severity: warning, mill: sag1, drive: a }
            exp_annotations: { summary: "sag1/a keeps having gaps. Check the link and the broker's queue limit." }
  - interval: 1m
    input_series:
      - { series: 'millward_commit_duration_seconds_sum', values: 0+60x20 }
      - { series: 'millward_commit_duration_seconds_count', values: 0+30x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardCommitsSlowly }
      - eval_time: 15m
        alertname: MillwardCommitsSlowly
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations: { summary: "Commits take over a second, which delays alarms. Check the database's disk." }
  - interval: 1m
    input_series:
      - { series: 'millward_deliveries_oldest_age_seconds{channel="email"}', values: 0+120x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardCannotDeliver }
      - eval_time: 15m
        alertname: MillwardCannotDeliver
        exp_alerts:
          - exp_labels: { severity: critical, channel: email }
            exp_annotations: { summary: "Messages are not getting out through email." }
  - interval: 1m
    input_series:
      - { series: 'millward_interface_failing{interface="modbus"}', values: 0 0 1x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardInterfaceFailing }
      - eval_time: 15m
        alertname: MillwardInterfaceFailing
        exp_alerts:
          - exp_labels: { severity: warning, interface: modbus }
            exp_annotations: { summary: "The control system gets no tags through modbus." }
  - interval: 1m
    input_series:
      - { series: 'millward_figure_blind{mill="sag1", drive="a", channel="pinion_bending", figure="bending_range_pascals"}', values: 1x20 }
      - { series: 'millward_figure_blind{mill="sag1", drive="a", channel="pinion_bending", figure="remaining_life_seconds"}', values: 1x20 }
    alert_rule_test:
      - { eval_time: 1m, alertname: MillwardIsBlind }
      - eval_time: 15m
        alertname: MillwardIsBlind
        exp_alerts:
          - exp_labels: { severity: warning, mill: sag1, drive: a, channel: pinion_bending }
            exp_annotations: { summary: "pinion_bending of sag1/a has failed, so its figures are not watched. The commissioning page says what to check." }
