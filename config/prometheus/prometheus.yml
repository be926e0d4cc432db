global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  # One job for each daemon or cluster: within a job, the rules treat streams of the same name as one.
  - job_name: graphcpm
    # authorization: {credentials_file: /etc/prometheus/graphcpm-token}
    static_configs:
      - targets: ["127.0.0.1:9464"]
