# Run deploy/make-secrets once, then `docker compose up -d`. It needs Compose 2.24. docs/deployment.md has the steps.
name: millward

x-millward: &millward
  image: millward:local
  # `setup` builds it, if it is missing or with `--build`.
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: local

x-database: &database
  MILLWARD_DATABASE: postgresql://millward@database:5432/millward
  MILLWARD_DATABASE_PASSWORD_FILE: /run/secrets/database

x-service: &service
  <<: *millward
  volumes:
    - ${MILLWARD_SITE:-./site.toml}:/etc/millward/site.toml:ro
    - compiled:/var/cache/millward
  # For the secrets of mail and webhooks.
  env_file: [{ path: deploy/secrets/service.env, required: false }]
  healthcheck:
    test: [CMD, python, -m, service.probe, "8000"]
    interval: 15s
    start_period: 120s

services:
  database:
    image: timescale/timescaledb:2.29.2-pg17
    restart: unless-stopped
    logging: *logging
    shm_size: 256m
    environment:
      POSTGRES_USER: millward
      POSTGRES_PASSWORD_FILE: /run/secrets/database
      TIMESCALEDB_TELEMETRY: "off"
    secrets: [database]
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, millward]
      interval: 5s
      start_period: 60s

  broker:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    logging: *logging
    # Time to write its queues to disk.
    stop_grace_period: 2m
    command: [sh, /mosquitto/config/start, /run/secrets]
    secrets: [broker_millward, broker_sender, broker_plant]
    volumes: ["./deploy/mosquitto:/mosquitto/config:ro", "broker:/mosquitto/data"]
    ports: ["${MILLWARD_BIND:-127.0.0.1}:1883:1883"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "1883"]
      interval: 10s

  setup:
    <<: *millward
    build: { context: ., dockerfile: deploy/Dockerfile }
    restart: "no"
    command: [setup]
    environment:
      <<: *database
      MILLWARD_ADMIN_TOKEN_FILE: /run/secrets/admin_token
      MILLWARD_METRICS_TOKEN_FILE: /run/secrets/metrics_token
      MILLWARD_READER_PASSWORD_FILE: /run/secrets/database_reader
    secrets: [database, database_reader, admin_token, metrics_token]
    depends_on:
      database: { condition: service_healthy }

  ingest:
    <<: *service
    command: [serve, --config, /etc/millward/site.toml, --role, ingest, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *database
      MILLWARD_BROKER: mqtt://millward@broker:1883
      MILLWARD_BROKER_PASSWORD_FILE: /run/secrets/broker_millward
    secrets: [database, broker_millward]
    depends_on:
      setup: { condition: service_completed_successfully }
      broker: { condition: service_healthy }

  api:
    <<: *service
    command: [serve, --config, /etc/millward/site.toml, --role, api, --host, 0.0.0.0, --port, "8000"]
    environment: *database
    secrets: [database]
    ports: ["${MILLWARD_BIND:-127.0.0.1}:8000:8000"]
    depends_on:
      setup: { condition: service_completed_successfully }

  collect:
    <<: *millward
    profiles: [collect]
    command: [collect, --config, /etc/millward/site.toml, --spool, /var/lib/millward]
    environment:
      MILLWARD_BROKER: mqtt://sender@broker:1883
      MILLWARD_BROKER_PASSWORD_FILE: /run/secrets/broker_sender
    # For the password of an OPC UA server.
    env_file: [{ path: deploy/secrets/collect.env, required: false }]
    secrets: [broker_sender]
    volumes:
      - ${MILLWARD_SITE:-./site.toml}:/etc/millward/site.toml:ro
      - ${MILLWARD_DROP:-./drop}:/etc/millward/drop:ro
      - spool:/var/lib/millward
    depends_on:
      ingest: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    logging: *logging
    command: [--config.file=/etc/prometheus/prometheus.yml, --storage.tsdb.path=/prometheus, --storage.tsdb.retention.time=400d]
    secrets: [metrics_token]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 15s

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    logging: *logging
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_admin
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    secrets: [grafana_admin, database_reader]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["${MILLWARD_BIND:-127.0.0.1}:3000:3000"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 15s
      start_period: 60s
    depends_on:
      setup: { condition: service_completed_successfully }

  simulator:
    <<: *millward
    profiles: [trial]
    command: [simulate, --config, /etc/millward/site.toml, --mill, trial, --live, --fault, misalignment, --fault, hard_start]
    environment:
      MILLWARD_BROKER: mqtt://sender@broker:1883
      MILLWARD_BROKER_PASSWORD_FILE: /run/secrets/broker_sender
    secrets: [broker_sender]
    volumes: ["./deploy/trial.toml:/etc/millward/site.toml:ro", "compiled:/var/cache/millward"]
    depends_on:
      ingest: { condition: service_healthy }

  mail:
    image: axllent/mailpit:v1.27.10
    profiles: [trial]
    restart: unless-stopped
    logging: *logging
    ports: ["127.0.0.1:8025:8025"]
    healthcheck:
      test: [CMD, /mailpit, readyz]
      interval: 15s

volumes: { database: {}, broker: {}, compiled: {}, spool: {}, prometheus: {}, grafana: {} }

secrets:
  database: { file: deploy/secrets/database }
  database_reader: { file: deploy/secrets/database_reader }
  broker_millward: { file: deploy/secrets/broker_millward }
  broker_sender: { file: deploy/secrets/broker_sender }
  broker_plant: { file: deploy/secrets/broker_plant }
  admin_token: { file: deploy/secrets/admin_token }
  metrics_token: { file: deploy/secrets/metrics_token }
  grafana_admin: { file: deploy/secrets/grafana_admin }
