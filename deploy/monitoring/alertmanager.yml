# Alerts show at http://127.0.0.1:9093. To be notified, give the receivers an integration.
route:
  receiver: operations
  routes:
    # shiftwatch has done the grouping and the waiting.
    - matchers: ['alertname="Incident"']
      receiver: incidents
      group_by: [incident_id]
      group_wait: 0s
      group_interval: 30s

receivers:
  - name: operations
  - name: incidents
    # webhook_configs:
    #   - url: https://example.com/alerts
    #     send_resolved: true
