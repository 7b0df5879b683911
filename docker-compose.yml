# The whole demo on Apache Kafka: docker compose up, then open http://127.0.0.1:8080
name: klproj

x-klproj: &klproj
  build: .
  depends_on:
    kafka:
      condition: service_healthy
  environment:
    KLPROJ_BROKERS: kafka:19092

services:
  kafka:
    image: apache/kafka:4.3.1
    ports:
      - 127.0.0.1:9092:9092
    # Setting any KAFKA_ variable drops the image's default configuration, so all of it is here.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_NUM_PARTITIONS: 3
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 5s
      timeout: 15s
      retries: 24
    attach: false # its log would bury the rows

  stage:
    <<: *klproj
    command: [run, --input, landsat, --output, landsat-reduced, --dims, "3", --refit-every, 5s, --listen, "0.0.0.0:8080"]
    ports:
      - 127.0.0.1:8080:8080
    stop_grace_period: 30s

  producer:
    <<: *klproj
    command: [send, /demo/satellite.csv, --topic, landsat, --shuffle, --rate, "100"]

  consumer:
    <<: *klproj
    command: [tail, --topic, landsat-reduced, --from-start]
