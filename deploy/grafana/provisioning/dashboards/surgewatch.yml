apiVersion: 1

providers:
  - name: surgewatch
    type: file
    options:
      path: /etc/grafana/dashboards
