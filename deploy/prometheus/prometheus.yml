global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: stormswitch
    static_configs:
      # One entry for each grid, listing its active and standby instances.
      - targets: ["daemon:9464"]
        labels:
          grid: rts24
