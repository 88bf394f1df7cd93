# PostgreSQL, two replicas and nginx. docs/operations.md shows how to make the secrets.

x-replica: &replica
  build: .
  environment:
    POLYARM_DATABASE: postgresql://polyarm@postgres/polyarm
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    POLYARM_ADMIN_KEYS: ${POLYARM_ADMIN_KEYS:?set POLYARM_ADMIN_KEYS in .env}
    POLYARM_CLIENT_KEYS: ${POLYARM_CLIENT_KEYS:-}
  depends_on:
    postgres:
      condition: service_healthy
  read_only: true
  volumes:
    - /tmp # an import is held here while it is checked
  stop_grace_period: 30s
  restart: unless-stopped

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: polyarm
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=polyarm]
      interval: 2s
      retries: 30
    restart: unless-stopped

  replica-1: *replica
  replica-2: *replica

  nginx:
    image: nginx:stable-alpine
    ports:
      - ${POLYARM_PUBLISH:-127.0.0.1:8000}:8080
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/nginx.conf:ro
    depends_on:
      replica-1:
        condition: service_healthy
        restart: true
      replica-2:
        condition: service_healthy
        restart: true
    restart: unless-stopped

  simulator:
    profiles: [simulate]
    build: .
    command: [simulate, --url, "http://nginx:8080", --out, /data/results]
    environment:
      POLYARM_KEY: ${POLYARM_KEY:-${POLYARM_ADMIN_KEYS}}
    depends_on: [nginx]

volumes:
  database:
