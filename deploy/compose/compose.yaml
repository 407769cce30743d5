# One machine: episcan, Apache Kafka, PostgreSQL, Prometheus and Grafana. Ports are published on loopback only.
# The four secrets come from .env beside this file; see docs/deployment.md.
name: episcan

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # it rotates, where the default driver grows without end

services:
  episcan:
    <<: *service
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      EPISCAN_READ_TOKEN: ${EPISCAN_READ_TOKEN:?set it in .env}
      EPISCAN_WRITE_TOKEN: ${EPISCAN_WRITE_TOKEN:?set it in .env}
    env_file: [.env]  # for the secrets of notifiers
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./settings:/etc/episcan:ro
      - episcan-cache:/var/cache/episcan
      - episcan-data:/var/lib/episcan
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 60s
    depends_on:
      postgres: {condition: service_healthy}
      topics: {condition: service_completed_successfully}

  kafka:
    <<: *service
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LISTENERS: INTERNAL://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LOG_RETENTION_HOURS: "720"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 20s
      timeout: 20s
      start_period: 60s

  # Records are stamped on arrival, so that one sent with an old timestamp is not deleted before it is read.
  topics:
    <<: *service
    image: apache/kafka:4.1.0
    restart: "no"
    entrypoint: [sh, -ec]
    command:
      - |
        for topic in episcan.counts episcan.alerts episcan.rejected episcan.notices; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --create --if-not-exists \
            --topic "$$topic" --partitions 3 --replication-factor 1 --config message.timestamp.type=LogAppendTime
        done
    depends_on:
      kafka: {condition: service_healthy}

  postgres:
    <<: *service
    image: postgres:16
    environment:
      POSTGRES_USER: episcan
      POSTGRES_DB: episcan
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, as the server that runs during first setup listens on its socket only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, episcan]
      interval: 5s
      start_period: 60s

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    secrets: [read_token]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/episcan.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/episcan.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/episcan.yml:ro
      - ../grafana:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  read_token:
    environment: EPISCAN_READ_TOKEN

volumes:
  episcan-cache:
  episcan-data:
  grafana:
  kafka:
  postgres:
  prometheus:
