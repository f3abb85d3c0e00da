# Alerts show at http://127.0.0.1:9093. To be notified, give the receivers an integration.
route:
  receiver: operations
  routes:
    # A change is a moment, not a state: a group of its own and no word when it resolves make
    # exactly one notification.
    - matchers: ['alertname="ChangeDetected"']
      receiver: changes
      group_by: [event_id]
      group_wait: 0s

receivers:
  - name: operations
  - name: changes
    # webhook_configs:
    #   - url: https://example.com/alerts
    #     send_resolved: false
