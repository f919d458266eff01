# First start. The API listens beyond its container's loopback, so it needs a key:
#   echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" > .env
#   docker compose run --rm api volcast keys create --name admin --scope admin
#   docker compose up --detach --wait
# VOLCAST_ settings go in .env too. docs/operations.md has the rest.
name: volcast

x-volcast: &volcast
  build: .
  env_file:
    - path: .env
      required: false
  environment:
    VOLCAST_DATABASE_URL: ${VOLCAST_DATABASE_URL:-postgresql://volcast@postgres:5432/volcast}
    VOLCAST_BROKER_URL: ${VOLCAST_BROKER_URL:-redis://redis:6379/0}
    # Apart from the URL, so that it may hold any character.
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
  volumes:
    - kernels:/var/cache/volcast
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: &logging
    driver: local
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

x-checks: &checks
  interval: 15s
  timeout: 10s
  retries: 4
  start_period: 180s

services:
  postgres:
    image: postgres:17-bookworm
    environment:
      POSTGRES_USER: volcast
      POSTGRES_DB: volcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    shm_size: 256mb
    logging: *logging
    restart: unless-stopped
    healthcheck:
      <<: *checks
      # Over TCP, which the temporary server of the very first start does not offer.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, volcast]

  redis:
    image: redis:7-bookworm
    # Nothing to keep: the jobs are in Postgres.
    command: [redis-server, --port, "6379", --save, ""]
    logging: *logging
    restart: unless-stopped
    healthcheck:
      <<: *checks
      test: [CMD, redis-cli, -e, -h, 127.0.0.1, -p, "6379", ping]

  migrate:
    <<: *volcast
    command: [volcast, migrate]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *volcast
    command: [volcast, api, --host, 0.0.0.0, --port, "8000"]
    ports:
      - ${API_ADDRESS:-127.0.0.1:8000}:8000
    healthcheck:
      <<: *checks
      test:
        - CMD
        - python
        - -c
        - import urllib.request as web; web.build_opener(web.ProxyHandler({})).open("http://127.0.0.1:8000/readyz")

  worker:
    <<: *volcast
    command: [volcast, worker, --concurrency, "${WORKER_CONCURRENCY:-2}"]
    healthcheck:
      <<: *checks
      test: [CMD, python, -m, service.commands.probe, worker]

  scheduler:
    <<: *volcast
    command: [volcast, scheduler]
    healthcheck:
      <<: *checks
      test: [CMD, python, -m, service.commands.probe, scheduler]

volumes:
  database:
  kernels:
