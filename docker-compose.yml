# No secret has a default. `node scripts/compose-env.js` writes fresh ones to .env.

x-settings: &settings
  NATS_URL: nats://runfeed:${NATS_PASSWORD:?run node scripts/compose-env.js}@nats:4222
  DATABASE_URL: postgres://runfeed:${POSTGRES_PASSWORD:?run node scripts/compose-env.js}@postgres:5432/runfeed
  RUNFEED_API_KEY: ${RUNFEED_API_KEY:?run node scripts/compose-env.js}
  RUNFEED_ENCRYPTION_KEY: ${RUNFEED_ENCRYPTION_KEY:?run node scripts/compose-env.js}
  RUNFEED_CORS_ORIGINS: ${RUNFEED_CORS_ORIGINS:-}
  RUNFEED_HEARTBEAT_INTERVAL: ${RUNFEED_HEARTBEAT_INTERVAL:-}
  RUNFEED_JWKS_URL: ${RUNFEED_JWKS_URL:-}
  RUNFEED_JWT_ISSUER: ${RUNFEED_JWT_ISSUER:-}
  RUNFEED_JWT_AUDIENCE: ${RUNFEED_JWT_AUDIENCE:-}
  RUNFEED_JWT_LABELS: ${RUNFEED_JWT_LABELS:-}
  RUNFEED_JWT_TENANT: ${RUNFEED_JWT_TENANT:-}
  RUNFEED_JWT_SCOPES: ${RUNFEED_JWT_SCOPES:-}
  RUNFEED_LOG_LEVEL: ${RUNFEED_LOG_LEVEL:-}
  RUNFEED_MAX_RUN_DURATION: ${RUNFEED_MAX_RUN_DURATION:-}
  RUNFEED_NATS_STREAMS: ${RUNFEED_NATS_STREAMS:-}
  RUNFEED_PUBLISH_KEY: ${RUNFEED_PUBLISH_KEY:-}
  RUNFEED_RATE_LIMIT: ${RUNFEED_RATE_LIMIT:-}
  RUNFEED_CONNECTION_LIMIT: ${RUNFEED_CONNECTION_LIMIT:-}
  RUNFEED_STALL_TIMEOUT: ${RUNFEED_STALL_TIMEOUT:-}
  RUNFEED_REPLAY_WINDOW: ${RUNFEED_REPLAY_WINDOW:-}
  RUNFEED_HISTORY_RETENTION: ${RUNFEED_HISTORY_RETENTION:-}
  RUNFEED_LOG_MAX_BYTES: ${RUNFEED_LOG_MAX_BYTES:-}
  RUNFEED_WEBHOOK_ALLOW_CIDRS: ${RUNFEED_WEBHOOK_ALLOW_CIDRS:-}
  RUNFEED_WEBHOOK_PROXY: ${RUNFEED_WEBHOOK_PROXY:-}
  RUNFEED_WEBHOOK_DISABLE_AFTER: ${RUNFEED_WEBHOOK_DISABLE_AFTER:-}
  RUNFEED_WEBHOOK_LOG_RETENTION: ${RUNFEED_WEBHOOK_LOG_RETENTION:-}
  RUNFEED_WEBHOOK_RETRY_SCHEDULE: ${RUNFEED_WEBHOOK_RETRY_SCHEDULE:-}

x-app: &app
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 30s
  depends_on:
    nats: { condition: service_healthy }
    postgres: { condition: service_healthy }
  healthcheck:
    test:
      - CMD
      - node
      - -e
      - >-
        fetch('http://127.0.0.1:' + (process.env.RUNFEED_OPS_PORT || process.env.PORT) + '/readyz')
        .then((response) => process.exit(response.ok ? 0 : 1), () => process.exit(1))
    interval: 10s
    timeout: 5s
    start_period: 30s

services:
  nats:
    image: nats:2.14.0-alpine
    restart: unless-stopped
    command: [sh, /etc/nats/start-nats.sh, --config, /etc/nats/runfeed.conf]
    environment:
      RUNFEED_SYNC_INTERVAL: ${RUNFEED_SYNC_INTERVAL:-}
      # The server parses the value as configuration, so it needs its own quotes.
      NATS_PASSWORD: '"${NATS_PASSWORD:?run node scripts/compose-env.js}"'
    volumes:
      - ./deploy/nats.conf:/etc/nats/runfeed.conf:ro
      - ./deploy/start-nats.sh:/etc/nats/start-nats.sh:ro
      - nats:/data
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, 'http://127.0.0.1:8222/healthz']
      interval: 5s
      timeout: 5s
      start_period: 60s

  postgres:
    image: postgres:18.7-bookworm
    restart: unless-stopped
    command: [postgres, --shared_buffers=256MB, --max_wal_size=2GB, --checkpoint_timeout=10min, --jit=off]
    shm_size: 256mb
    stop_grace_period: 60s
    environment:
      POSTGRES_USER: runfeed
      POSTGRES_DB: runfeed
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run node scripts/compose-env.js}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP: the temporary server of the first start listens only on a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=runfeed]
      interval: 5s
      timeout: 5s
      start_period: 60s

  sse:
    <<: *app
    command: [serve, sse]
    environment:
      <<: *settings
      PORT: '4280'
    ports:
      - ${RUNFEED_LISTEN:-127.0.0.1:4280}:4280

  persister:
    <<: *app
    command: [serve, persister]
    environment:
      <<: *settings
      RUNFEED_OPS_PORT: '4281'

  webhook-dispatcher:
    <<: *app
    command: [serve, webhook-dispatcher]
    environment:
      <<: *settings
      RUNFEED_OPS_PORT: '4281'

volumes:
  nats:
  postgres:
