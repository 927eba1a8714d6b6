apiVersion: 1
providers:
  - name: Millward
    folder: Millward
    type: file
    options: { path: /etc/grafana/dashboards }
