# Two replicas on one PostgreSQL database. docs/install.md says what goes into .env.
name: postern

x-replica: &replica
  build:
    context: ..
    args:
      VERSION: ${POSTERN_VERSION:-}
  depends_on:
    postgres:
      condition: service_healthy
  volumes:
    - ./rules:/etc/postern/rules:ro
  environment:
    POSTERN_POLICY: /etc/postern/rules
    POSTERN_STORE: postgres://postern@postgres/postern?sslmode=disable
    # Outside the URL, a password needs no escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    POSTERN_ISSUER: ${POSTERN_ISSUER:?set it in .env to the URL of your OIDC issuer}
    POSTERN_AUDIENCE: ${POSTERN_AUDIENCE:-postern}
    POSTERN_LOG_FORMAT: json
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # Longer than --shutdown-delay and --shutdown-timeout together, so that the audit log is flushed.
  stop_grace_period: 30s

services:
  postern-1:
    <<: *replica
    ports: ["127.0.0.1:8081:8080"]

  postern-2:
    <<: *replica
    ports: ["127.0.0.1:8082:8080"]

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: postern
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP: while the image sets up a new database, a temporary server answers on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postern]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  database:
