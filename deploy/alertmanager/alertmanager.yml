# As shipped, alerts are shown at port 9093 and sent to nobody. Give both receivers an address.
route:
  receiver: operators
  group_by: [alertname, site]
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - matchers: ['alertname="SurgewatchHeartbeat"']
      receiver: heartbeat
      repeat_interval: 1m

receivers:
  - name: operators
    # email_configs:
    #   - {to: duty@example.org, from: surgewatch@example.org, smarthost: "mail.example.org:587"}
  - name: heartbeat
    # webhook_configs:
    #   - {url: "https://monitor.example.org/heartbeat", send_resolved: false}
