global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [rules.yml]

scrape_configs:
  - job_name: millward-api
    authorization: { credentials_file: /run/secrets/metrics_token }
    static_configs: [{ targets: ["api:8000"] }]
  # By name look-up, so that every replica of the worker is found.
  - job_name: millward-ingest
    authorization: { credentials_file: /run/secrets/metrics_token }
    dns_sd_configs: [{ names: [ingest], type: A, port: 8000 }]
