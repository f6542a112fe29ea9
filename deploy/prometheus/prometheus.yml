# Scrapes the Services of deploy/kubernetes. The alerts and the Grafana dashboard rely on these job names.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # Every API process gives the same histograms, so ask one address only.
  - job_name: histream-histograms
    metrics_path: /v1/prometheus
    authorization: {credentials_file: histream-read-token}
    static_configs:
      - targets: ["histream.histream.svc.cluster.local:8000"]

  - job_name: histream-api
    authorization: {credentials_file: histream-read-token}
    dns_sd_configs:
      - {names: [histream-api.histream.svc.cluster.local], type: A, port: 8000}

  - job_name: histream-worker
    dns_sd_configs:
      - {names: [histream-worker.histream.svc.cluster.local], type: A, port: 8000}
