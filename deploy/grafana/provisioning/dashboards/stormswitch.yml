apiVersion: 1
providers:
  - name: stormswitch
    type: file
    options:
      path: /etc/grafana/dashboards
