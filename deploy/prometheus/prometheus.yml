global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# The alerts and dashboards take one job to be one prefix's workers.
scrape_configs:
  - job_name: stream-alloc
    static_configs:
      - targets: ["worker:9464"]
  - job_name: stream-alloc-feeds
    static_configs:
      - targets: ["feed:9465"]
