# A whole deployment on one machine, for trials. Every port is published on loopback only.
name: stream-alloc

x-product: &product
  image: stream-alloc:0.4.0
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]  # for Protobuf's compiler, and for files that are converted or sorted
  cap_drop: [ALL]
  environment:
    STREAM_ALLOC_BOOTSTRAP: kafka:19092

x-often: &often
  interval: 5s
  timeout: 10s
  retries: 24

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://0.0.0.0:9092,INSIDE://0.0.0.0:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS: "3000"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *often
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s

  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/compose/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    healthcheck:
      <<: *often
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -p, "1883", -t, health, -n]

  # The only service that builds the image, since parallel builds of one tag can collide. Its other users wait for it.
  apply:
    <<: *product
    build: .
    pull_policy: build
    command: [apply, /etc/stream-alloc/budgets.toml]
    volumes: ["./deploy/compose/budgets.toml:/etc/stream-alloc/budgets.toml:ro"]
    depends_on:
      kafka: {condition: service_healthy}

  worker:
    <<: *product
    command: [run, --http, "0.0.0.0:9464"]
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["127.0.0.1:9464:9464"]
    depends_on:
      apply: {condition: service_completed_successfully}
    healthcheck:
      <<: *often
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]

  feed:
    <<: *product
    command: [feed, "mqtt://mosquitto:1883/offers/#", --http, "0.0.0.0:9465"]
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      apply: {condition: service_completed_successfully}
      mosquitto: {condition: service_healthy}
    healthcheck:
      <<: *often
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9465/readyz')"]

  # With --profile api. It refuses to start without a token, since other containers can reach it.
  api:
    <<: *product
    profiles: [api]
    command: [api, --http, "0.0.0.0:9480"]
    environment:
      STREAM_ALLOC_BOOTSTRAP: kafka:19092
      STREAM_ALLOC_API_TOKEN: ${STREAM_ALLOC_API_TOKEN:-}
    restart: on-failure:3
    stop_grace_period: 30s
    ports: ["127.0.0.1:9480:9480"]
    depends_on:
      apply: {condition: service_completed_successfully}
    healthcheck:
      <<: *often
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9480/readyz')"]

  sample:
    image: eclipse-mosquitto:2.0.22
    command: [sh, /sample.sh, mosquitto, "1883"]
    restart: unless-stopped
    init: true
    volumes: ["./deploy/compose/sample.sh:/sample.sh:ro"]
    depends_on:
      feed: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/budgets.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  mosquitto:
  prometheus:
  grafana:
