# promtool test rules rules.test.yml
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - name: G2 and unknown do not fire; G3 does, once for an active and a standby
    interval: 1m
    input_series:
      - series: stormswitch_storm_level{grid="east",job="stormswitch",instance="a",kind="expected"}
        values: "2 NaN 3"
      - series: stormswitch_storm_level{grid="east",job="stormswitch",instance="a",kind="observed"}
        values: "0 NaN NaN"
      - series: stormswitch_storm_level{grid="east",job="stormswitch",instance="b",kind="expected"}
        values: "2 NaN 3"
    alert_rule_test:
      - {alertname: StormSwitchStormForecast, eval_time: 0m, exp_alerts: []}
      - {alertname: StormSwitchStormForecast, eval_time: 1m, exp_alerts: []}
      - alertname: StormSwitchStormForecast
        eval_time: 2m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: warning, audience: operators}
            exp_annotations:
              summary: A geomagnetic storm is forecast or under way.
              runbook: docs/runbook.md#stormswitchstormforecast

  - name: a prepare advisory fires it whatever the level
    interval: 1m
    input_series:
      - series: stormswitch_advice_phase{grid="east",job="stormswitch",instance="a",phase="prepare"}
        values: "0 1"
    alert_rule_test:
      - {alertname: StormSwitchStormForecast, eval_time: 0m, exp_alerts: []}
      - alertname: StormSwitchStormForecast
        eval_time: 1m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: warning, audience: operators}
            exp_annotations:
              summary: A geomagnetic storm is forecast or under way.
              runbook: docs/runbook.md#stormswitchstormforecast

  - name: risk under a forecast alone does not fire; risk now does
    interval: 1m
    input_series:
      - series: stormswitch_transformers_at_risk{grid="east",job="stormswitch",instance="a",plan="without"}
        values: "0 2 2"
      - series: stormswitch_transformers_at_risk{grid="east",job="stormswitch",instance="a",plan="with"}
        values: "0 0 0"
      - series: stormswitch_advice_phase{grid="east",job="stormswitch",instance="a",phase="prepare"}
        values: "0 1 0"
    alert_rule_test:
      - {alertname: StormSwitchTransformerAtRisk, eval_time: 0m, exp_alerts: []}
      - {alertname: StormSwitchTransformerAtRisk, eval_time: 1m, exp_alerts: []}
      - alertname: StormSwitchTransformerAtRisk
        eval_time: 2m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: critical, audience: operators}
            exp_annotations:
              summary: Transformers would overheat with the grid as it stands.
              runbook: docs/runbook.md#stormswitchtransformeratrisk

  - name: only a shedding step fires
    interval: 1m
    input_series:
      - series: stormswitch_steps{grid="east",job="stormswitch",instance="a",action="shed"}
        values: "0 NaN 1"
      - series: stormswitch_steps{grid="east",job="stormswitch",instance="a",action="open"}
        values: "3 NaN 3"
    alert_rule_test:
      - {alertname: StormSwitchSheddingAdvised, eval_time: 0m, exp_alerts: []}
      - {alertname: StormSwitchSheddingAdvised, eval_time: 1m, exp_alerts: []}
      - alertname: StormSwitchSheddingAdvised
        eval_time: 2m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: critical, audience: operators}
            exp_annotations:
              summary: The advisory sheds load.
              runbook: docs/runbook.md#stormswitchsheddingadvised

  - name: a plan does not fire; no safe plan does
    interval: 1m
    input_series:
      - series: stormswitch_advice_status{grid="east",job="stormswitch",instance="a",status="plan"}
        values: "1 0"
      - series: stormswitch_advice_status{grid="east",job="stormswitch",instance="a",status="no_safe_plan"}
        values: "0 1"
    alert_rule_test:
      - {alertname: StormSwitchNoSafePlan, eval_time: 0m, exp_alerts: []}
      - alertname: StormSwitchNoSafePlan
        eval_time: 1m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: critical, audience: operators}
            exp_annotations:
              summary: No plan was found that keeps every transformer safe.
              runbook: docs/runbook.md#stormswitchnosafeplan

  - name: two minutes of stale SCADA fire, whatever the field does
    interval: 1m
    input_series:
      - series: stormswitch_input_stale{grid="east",job="stormswitch",instance="a",input="state"}
        values: "0 0 0 1 1 1"
      - series: stormswitch_input_stale{grid="east",job="stormswitch",instance="a",input="field"}
        values: "1x5"
    alert_rule_test:
      - {alertname: StormSwitchStaleScada, eval_time: 2m, exp_alerts: []}
      - {alertname: StormSwitchStaleScada, eval_time: 4m, exp_alerts: []}
      - alertname: StormSwitchStaleScada
        eval_time: 5m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: warning, audience: both}
            exp_annotations:
              summary: SCADA is stale or missing, so advice may not fit the grid.
              runbook: docs/runbook.md#stormswitchstalescada

  - name: two minutes of stale field fire, whatever SCADA does
    interval: 1m
    input_series:
      - series: stormswitch_input_stale{grid="east",job="stormswitch",instance="a",input="field"}
        values: "0 0 0 1 1 1"
      - series: stormswitch_input_stale{grid="east",job="stormswitch",instance="a",input="state"}
        values: "1x5"
    alert_rule_test:
      - {alertname: StormSwitchStaleField, eval_time: 2m, exp_alerts: []}
      - {alertname: StormSwitchStaleField, eval_time: 4m, exp_alerts: []}
      - alertname: StormSwitchStaleField
        eval_time: 5m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: critical, audience: both}
            exp_annotations:
              summary: The geoelectric field is stale or missing, so a storm could go unseen.
              runbook: docs/runbook.md#stormswitchstalefield

  - name: a short failure does not fire; a long one does
    interval: 1m
    input_series:
      - series: stormswitch_outlook_known{grid="east",job="stormswitch",instance="a"}
        values: "0x5 1 0x20"
    alert_rule_test:
      - {alertname: StormSwitchOutlookUnknown, eval_time: 5m, exp_alerts: []}
      - {alertname: StormSwitchOutlookUnknown, eval_time: 21m, exp_alerts: []}
      - alertname: StormSwitchOutlookUnknown
        eval_time: 22m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: warning, audience: both}
            exp_annotations:
              summary: NOAA's forecasts are missing or incomplete, so a storm could come unannounced.
              runbook: docs/runbook.md#stormswitchoutlookunknown

  - name: old rejects do not fire; a new one does
    interval: 1m
    input_series:
      - series: stormswitch_rejected_total{grid="east",job="stormswitch",instance="a",topic="state",reason="invalid"}
        values: "5x11 6"
    alert_rule_test:
      - {alertname: StormSwitchMessagesRejected, eval_time: 11m, exp_alerts: []}
      - alertname: StormSwitchMessagesRejected
        eval_time: 12m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, instance: a, topic: state, severity: warning, audience: support}
            exp_annotations:
              summary: Input messages are being refused.
              runbook: docs/runbook.md#stormswitchmessagesrejected

  - name: a gap above its target fires
    interval: 1m
    input_series:
      - series: stormswitch_advice_status{grid="east",job="stormswitch",instance="a",status="plan"}
        values: "1x12"
      - series: stormswitch_gap_ratio{grid="east",job="stormswitch",instance="a"}
        values: "0.05x6 0.2x5"
      - series: stormswitch_gap_target_ratio{grid="east",job="stormswitch",instance="a"}
        values: "0.05x12"
    alert_rule_test:
      - {alertname: StormSwitchGapMissed, eval_time: 6m, exp_alerts: []}
      - {alertname: StormSwitchGapMissed, eval_time: 11m, exp_alerts: []}
      - alertname: StormSwitchGapMissed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, instance: a, severity: info, audience: support}
            exp_annotations:
              summary: The plan is safe, but not proven to be near the cheapest.
              runbook: docs/runbook.md#stormswitchgapmissed

  - name: a plan with no bound fires
    interval: 1m
    input_series:
      - series: stormswitch_advice_status{grid="east",job="stormswitch",instance="a",status="plan"}
        values: "0x6 1x5"
      - series: stormswitch_gap_ratio{grid="east",job="stormswitch",instance="a"}
        values: "NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN"
      - series: stormswitch_gap_target_ratio{grid="east",job="stormswitch",instance="a"}
        values: "0.05x12"
    alert_rule_test:
      - {alertname: StormSwitchGapMissed, eval_time: 6m, exp_alerts: []}
      - alertname: StormSwitchGapMissed
        eval_time: 12m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, instance: a, severity: info, audience: support}
            exp_annotations:
              summary: The plan is safe, but not proven to be near the cheapest.
              runbook: docs/runbook.md#stormswitchgapmissed

  - name: finished solves do not fire; a crash does
    interval: 1m
    input_series:
      - series: stormswitch_solves_total{grid="east",job="stormswitch",instance="a",outcome="done"}
        values: "0+1x6"
      - series: stormswitch_solves_total{grid="east",job="stormswitch",instance="a",outcome="crashed"}
        values: "0x5 1"
    alert_rule_test:
      - {alertname: StormSwitchSolverFailing, eval_time: 5m, exp_alerts: []}
      - alertname: StormSwitchSolverFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, instance: a, severity: warning, audience: support}
            exp_annotations:
              summary: A solve crashed, failed or had to be killed.
              runbook: docs/runbook.md#stormswitchsolverfailing

  - name: a standby is no fault while another instance advises
    interval: 1m
    input_series:
      - series: stormswitch_active{grid="east",job="stormswitch",instance="a"}
        values: "1x6 0x5"
      - series: stormswitch_ready{grid="east",job="stormswitch",instance="a"}
        values: "1x12"
      - series: stormswitch_advisory_valid{grid="east",job="stormswitch",instance="a"}
        values: "1x12"
      - series: stormswitch_active{grid="east",job="stormswitch",instance="b"}
        values: "0x12"
      - series: stormswitch_ready{grid="east",job="stormswitch",instance="b"}
        values: "1x12"
      - series: stormswitch_advisory_valid{grid="east",job="stormswitch",instance="b"}
        values: "1x12"
    alert_rule_test:
      - {alertname: StormSwitchNotAdvising, eval_time: 6m, exp_alerts: []}
      - {alertname: StormSwitchNotAdvising, eval_time: 11m, exp_alerts: []}
      - alertname: StormSwitchNotAdvising
        eval_time: 12m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: critical, audience: both}
            exp_annotations:
              summary: The daemon runs, but no instance is active with a valid advisory.
              runbook: docs/runbook.md#stormswitchnotadvising

  - name: one missed scrape does not fire; a minute does
    interval: 1m
    input_series:
      - series: up{grid="east",job="stormswitch",instance="a"}
        values: "1 1 0 0"
    alert_rule_test:
      - {alertname: StormSwitchDaemonDown, eval_time: 1m, exp_alerts: []}
      - {alertname: StormSwitchDaemonDown, eval_time: 2m, exp_alerts: []}
      - alertname: StormSwitchDaemonDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, instance: a, severity: critical, audience: both}
            exp_annotations:
              summary: An instance does not answer Prometheus.
              runbook: docs/runbook.md#stormswitchdaemondown

  - name: a job with no targets fires
    interval: 1m
    input_series: []
    alert_rule_test:
      - {alertname: StormSwitchDaemonDown, eval_time: 0m, exp_alerts: []}
      - alertname: StormSwitchDaemonDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: stormswitch, severity: critical, audience: both}
            exp_annotations:
              summary: An instance does not answer Prometheus.
              runbook: docs/runbook.md#stormswitchdaemondown

  - name: a passing doubt does not fire; a lasting one does, from either series
    interval: 1m
    input_series:
      - series: stormswitch_neutral_gic_disagreements{grid="east",job="stormswitch",instance="a"}
        values: "1 0 1 0 0"
      - series: stormswitch_field_source_warnings{grid="east",job="stormswitch",instance="a",source="magnetometers"}
        values: "0 0 0 1 1"
    alert_rule_test:
      - {alertname: StormSwitchMeasurementsInDoubt, eval_time: 2m, exp_alerts: []}
      - alertname: StormSwitchMeasurementsInDoubt
        eval_time: 4m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, severity: warning, audience: both}
            exp_annotations:
              summary: A neutral meter or a magnetometer is in doubt, or the sources of the field disagree.
              runbook: docs/runbook.md#stormswitchmeasurementsindoubt

  - name: one bad export does not fire; ten minutes of them do
    interval: 5m
    input_series:
      - series: stormswitch_ems_healthy{grid="east",job="stormswitch",instance="a"}
        values: "0 1 0 0 0"
    alert_rule_test:
      - {alertname: StormSwitchExportFolderFailing, eval_time: 15m, exp_alerts: []}
      - alertname: StormSwitchExportFolderFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {grid: east, job: stormswitch, instance: a, severity: warning, audience: support}
            exp_annotations:
              summary: The EMS's export folder cannot be listed, or its newest file is bad.
              runbook: docs/runbook.md#stormswitchexportfolderfailing
