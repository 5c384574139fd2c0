# A trial site on one machine. Every port is published on loopback only. See docs/how-to/deployment.md.
name: batchpace

x-batchpace: &batchpace
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["./trial:/etc/batchpace:ro"]

services:
  plant:
    <<: *batchpace
    command: [sim, /etc/batchpace/plant.yaml, --host, 0.0.0.0, --speed, "120"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 1883))"]
      interval: 5s
      start_period: 1m

  mosquitto:
    image: eclipse-mosquitto:2.0
    volumes: ["./trial/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    depends_on:
      plant: {condition: service_healthy}

  agent:
    <<: *batchpace
    command:
      - run
      - /etc/batchpace/plant.yaml
      - --orders=/etc/batchpace/orders.csv
      - --mode=auto
      - --journal=/var/lib/batchpace/agent.journal
      - --log-format=json
      - --allow-host=agent
    environment:
      # Plain HTTP, since it goes no further than this machine's loopback and the trial's own network.
      BATCHPACE_BEHIND_PROXY: "true"
      BATCHPACE_OPERATOR_TOKEN: ${BATCHPACE_OPERATOR_TOKEN:?set it to 16 or more random letters and digits}
      BATCHPACE_VIEWER_TOKEN: ${BATCHPACE_VIEWER_TOKEN:?set it to 16 or more random letters and digits}
    ports: ["127.0.0.1:8750:8750"]
    restart: on-failure
    depends_on: [mosquitto]

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes: ["./prometheus:/etc/prometheus:ro"]
    secrets: [viewer_token]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      # There is no account: whoever reaches the port may look, and nobody may change anything.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/batchpace.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/batchpace.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/batchpace.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/batchpace.json:ro
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

secrets:
  viewer_token: {environment: BATCHPACE_VIEWER_TOKEN}
