# Each alert has a case in rules.test.yml and an entry in docs/runbook.md.
# An unknown value is NaN, which meets no comparison: the alerts on inputs and the daemon cover that.
groups:
  - name: stormswitch-storm
    rules:
      - alert: StormSwitchStormForecast
        expr: >-
          max without (instance, kind) (stormswitch_storm_level) >= 3
          or max without (instance, phase) (stormswitch_advice_phase{phase="prepare"}) == 1
        labels: {severity: warning, audience: operators}
        annotations:
          summary: A geomagnetic storm is forecast or under way.
          runbook: docs/runbook.md#stormswitchstormforecast

      - alert: StormSwitchTransformerAtRisk
        expr: >-
          max without (instance, plan) (stormswitch_transformers_at_risk{plan="without"}) > 0
          unless max without (instance, phase) (stormswitch_advice_phase{phase="prepare"}) == 1
        labels: {severity: critical, audience: operators}
        annotations:
          summary: Transformers would overheat with the grid as it stands.
          runbook: docs/runbook.md#stormswitchtransformeratrisk

      - alert: StormSwitchSheddingAdvised
        expr: max without (instance, action) (stormswitch_steps{action="shed"}) > 0
        labels: {severity: critical, audience: operators}
        annotations:
          summary: The advisory sheds load.
          runbook: docs/runbook.md#stormswitchsheddingadvised

      - alert: StormSwitchNoSafePlan
        expr: max without (instance, status) (stormswitch_advice_status{status="no_safe_plan"}) == 1
        labels: {severity: critical, audience: operators}
        annotations:
          summary: No plan was found that keeps every transformer safe.
          runbook: docs/runbook.md#stormswitchnosafeplan

  - name: stormswitch-inputs
    rules:
      - alert: StormSwitchStaleScada
        expr: max without (instance, input) (stormswitch_input_stale{input="state"}) == 1
        for: 2m
        labels: {severity: warning, audience: both}
        annotations:
          summary: SCADA is stale or missing, so advice may not fit the grid.
          runbook: docs/runbook.md#stormswitchstalescada

      - alert: StormSwitchStaleField
        expr: max without (instance, input) (stormswitch_input_stale{input="field"}) == 1
        for: 2m
        labels: {severity: critical, audience: both}
        annotations:
          summary: The geoelectric field is stale or missing, so a storm could go unseen.
          runbook: docs/runbook.md#stormswitchstalefield

      - alert: StormSwitchMeasurementsInDoubt
        expr: >-
          max without (instance) (stormswitch_neutral_gic_disagreements) > 0
          or max without (instance, source) (stormswitch_field_source_warnings) > 0
        for: 2m
        labels: {severity: warning, audience: both}
        annotations:
          summary: A neutral meter or a magnetometer is in doubt, or the sources of the field disagree.
          runbook: docs/runbook.md#stormswitchmeasurementsindoubt

      - alert: StormSwitchExportFolderFailing
        expr: stormswitch_ems_healthy == 0
        for: 10m
        labels: {severity: warning, audience: support}
        annotations:
          summary: The EMS's export folder cannot be listed, or its newest file is bad.
          runbook: docs/runbook.md#stormswitchexportfolderfailing

      - alert: StormSwitchOutlookUnknown
        expr: min without (instance) (stormswitch_outlook_known) == 0
        for: 15m
        labels: {severity: warning, audience: both}
        annotations:
          summary: NOAA's forecasts are missing or incomplete, so a storm could come unannounced.
          runbook: docs/runbook.md#stormswitchoutlookunknown

      - alert: StormSwitchMessagesRejected
        expr: sum without (reason) (increase(stormswitch_rejected_total[10m])) > 0
        labels: {severity: warning, audience: support}
        annotations:
          summary: Input messages are being refused.
          runbook: docs/runbook.md#stormswitchmessagesrejected

  - name: stormswitch-daemon
    rules:
      - alert: StormSwitchGapMissed
        expr: >-
          max without (status) (stormswitch_advice_status{status="plan"}) == 1
          unless stormswitch_gap_ratio <= stormswitch_gap_target_ratio
        for: 5m
        labels: {severity: info, audience: support}
        annotations:
          summary: The plan is safe, but not proven to be near the cheapest.
          runbook: docs/runbook.md#stormswitchgapmissed

      - alert: StormSwitchSolverFailing
        expr: sum without (outcome) (increase(stormswitch_solves_total{outcome=~"crashed|error|deadline"}[15m])) > 0
        labels: {severity: warning, audience: support}
        annotations:
          summary: A solve crashed, failed or had to be killed.
          runbook: docs/runbook.md#stormswitchsolverfailing

      - alert: StormSwitchNotAdvising
        expr: max without (instance) (stormswitch_active * stormswitch_ready * stormswitch_advisory_valid) == 0
        for: 5m
        labels: {severity: critical, audience: both}
        annotations:
          summary: The daemon runs, but no instance is active with a valid advisory.
          runbook: docs/runbook.md#stormswitchnotadvising

      - alert: StormSwitchDaemonDown
        expr: up{job="stormswitch"} == 0 or absent(up{job="stormswitch"})
        for: 1m
        labels: {severity: critical, audience: both}
        annotations:
          summary: An instance does not answer Prometheus.
          runbook: docs/runbook.md#stormswitchdaemondown
