apiVersion: 1
providers:
  - {name: Batchpace, type: file, options: {path: /etc/grafana/dashboards}}
