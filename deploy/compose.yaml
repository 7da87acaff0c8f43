# A served book with its own Prefect server and Dask cluster. docs/deploy.md says what to set first.
name: lvdist

x-lvdist: &lvdist
  image: lvdist
  pull_policy: never
  init: true
  restart: unless-stopped

x-data: &data
  - ${LVDIST_DATA:?the folder that holds book.toml}:/data

# Passed on if they are set, for quotes or an archive on S3.
x-storage: &storage
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 30

  prefect:
    <<: *lvdist
    hostname: prefect
    command: [prefect, server, start, --host, prefect, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_AUTH:?choose user:password for Prefect}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://prefect:4200/api/health')"]
      interval: 5s
      retries: 60

  # No port is published: whoever reaches a Dask scheduler can run any code on its workers.
  scheduler:
    <<: *lvdist
    hostname: scheduler
    command: [dask, scheduler, --host, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:0"]

  worker:
    <<: *lvdist
    hostname: worker
    command:
      [dask, worker, "scheduler:8786", --host, worker, --nworkers, "${LVDIST_WORKERS:-2}", --nthreads, "1",
       --memory-limit, 2GiB, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment: *storage
    volumes: *data
    depends_on: [scheduler]

  book:
    <<: *lvdist
    command: [lvdist, serve, /data/book.toml, --scheduler, "scheduler:8786"]
    environment:
      <<: *storage
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_AUTH:?choose user:password for Prefect}
    volumes: *data
    stop_grace_period: 1m
    depends_on:
      prefect: {condition: service_healthy}
      worker: {condition: service_started}

volumes:
  postgres:
