apiVersion: 1
datasources:
  - name: Millward
    uid: millward-sql
    type: grafana-postgresql-datasource
    isDefault: true
    url: database:5432
    user: millward_reader
    jsonData: { database: millward, sslmode: disable, postgresVersion: 1500, timeInterval: 1s }
    secureJsonData:
      password: $__file{/run/secrets/database_reader}
  - name: Millward metrics
    uid: millward-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData: { timeInterval: 30s }
