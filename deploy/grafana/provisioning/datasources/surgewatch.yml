apiVersion: 1

datasources:
  - name: Prometheus
    uid: surgewatch-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData: {timeInterval: 15s}

  - name: InfluxDB
    uid: surgewatch-influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    jsonData: {dbName: surge, httpMode: GET}
