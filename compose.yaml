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

  replica-1:
    <<: *replica
    networks:
      default:
        ipv4_address: ${POLYARM_NETWORK:-172.29.77}.11

  replica-2:
    <<: *replica
    networks:
      default:
        ipv4_address: ${POLYARM_NETWORK:-172.29.77}.12

  nginx:
    image: nginx:stable-alpine
    ports:
      - ${POLYARM_PUBLISH:-127.0.0.1:8000}:8080
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/nginx.conf:ro
    extra_hosts: # so that it starts without a replica, and finds one that was made anew
      - replica-1:${POLYARM_NETWORK:-172.29.77}.11
      - replica-2:${POLYARM_NETWORK:-172.29.77}.12
    restart: unless-stopped

  simulator:
    profiles: [simulate]
    build: .
    command: [simulate, --url, "http://nginx:8080"]
    user: root # Docker makes a missing host folder as root, where the image's user cannot write
    working_dir: /host
    volumes:
      - ./polyarm-results:/host/polyarm-results
    environment:
      POLYARM_KEY: ${POLYARM_KEY:-${POLYARM_ADMIN_KEYS}}
    depends_on:
      nginx:
        condition: service_started
      replica-1:
        condition: service_healthy

networks:
  default:
    ipam:
      config:
        - subnet: ${POLYARM_NETWORK:-172.29.77}.0/24
          ip_range: ${POLYARM_NETWORK:-172.29.77}.128/25

volumes:
  database:
