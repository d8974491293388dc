apiVersion: 1
providers:
  - name: stream-alloc
    type: file
    options: {path: /etc/grafana/dashboards}
