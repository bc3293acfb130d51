# Alerts show in Alertmanager's page. They reach nobody until a receiver is given an integration.
route:
  receiver: support
  group_by: [grid, alertname]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - matchers: ['audience="operators"']
      receiver: control-room
      group_wait: 0s
      repeat_interval: 1h
    # Operators must know when the advice cannot be relied on, and support must mend it.
    - matchers: ['audience="both"']
      receiver: control-room
      continue: true
    - matchers: ['audience="both"']
      receiver: support

receivers:
  - name: control-room
    # webhook_configs:
    #   - url: https://alarms.example.net/stormswitch
  - name: support
