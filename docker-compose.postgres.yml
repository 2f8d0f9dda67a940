# Two replicas on PostgreSQL, behind a balancer at http://127.0.0.1:8080:
#   POSTGRES_PASSWORD=... docker compose -f docker-compose.yml -f docker-compose.postgres.yml up
x-replica: &replica
  command: [railslice, serve]
  restart: unless-stopped
  stop_grace_period: 40s
  environment:
    RAILSLICE_HOST: 0.0.0.0
    RAILSLICE_ALLOW_UNAUTHENTICATED: "true"
    RAILSLICE_ALLOWED_HOSTS: orchestrator,orchestrator-2,balancer
    RAILSLICE_DB: postgresql://railslice@postgres/railslice
    RAILSLICE_PROVIDERS: /etc/railslice/providers.yaml
    RAILSLICE_PRESET: ${RAILSLICE_PRESET:-default}
    RAILSLICE_MAX_ATTEMPTS: "3"
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  depends_on:
    postgres: {condition: service_healthy}

services:
  orchestrator: *replica

  orchestrator-2:
    <<: *replica
    image: railslice-orchestrator
    pull_policy: never
    depends_on:
      postgres: {condition: service_healthy}
      # That service builds the image, and waits for the controllers.
      orchestrator: {condition: service_started}
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes: ["./deploy/providers.yaml:/etc/railslice/providers.yaml:ro"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 60s

  postgres:
    image: postgres:16-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: railslice
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, railslice]
      interval: 3s
      retries: 20

  balancer:
    image: haproxy:3.0-alpine
    restart: unless-stopped
    ports: ["127.0.0.1:${RAILSLICE_PORT_PREFIX:-8}080:8080"]
    volumes: ["./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/readyz"]
      interval: 10s
    depends_on:
      orchestrator: {condition: service_healthy}
      orchestrator-2: {condition: service_healthy}

volumes:
  postgres: {}
