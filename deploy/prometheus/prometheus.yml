global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: batchpace
    authorization:
      credentials_file: /run/secrets/viewer_token
    static_configs:
      - targets: ["agent:8750"]
