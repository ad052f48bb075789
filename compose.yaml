# A cluster on one machine:
#
#   docker compose up -d --wait
#   sluice status --addr 127.0.0.1:7700
#
# Its web page is at http://127.0.0.1:7780/.
#
# Like a daemon on loopback, it asks for no credentials: its ports are published
# on 127.0.0.1 alone. compose.secure.yaml adds them. See docs/operations.md.

x-daemon: &daemon
  image: ${SLUICE_IMAGE:-sluice:local}
  pull_policy: never
  environment:
    SLUICE_LISTEN: :7700
    SLUICE_HTTP: :7780
    SLUICE_JOIN: reneg:7700
    SLUICE_INSECURE: "true"
    SLUICE_MEMORY: ${SLUICE_MEMORY:-256MiB}
    # For the health check, and for `docker compose exec query sluice ...`.
    SLUICE_ADDR: 127.0.0.1:7700
  depends_on: [reneg] # which builds the image
  healthcheck:
    test: [CMD, sluice, status, --ready]
    interval: 5s
    timeout: 15s
    start_period: 1m
  restart: unless-stopped
  stop_grace_period: 1m
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

services:
  reneg:
    <<: *daemon
    build:
      context: .
      args:
        BUILDER: ${SLUICE_BUILDER:-golang:1.26}
    depends_on: []
    command: [serve, reneg, --data, /data]
    volumes: ["reneg:/data"]

  store1: &store
    <<: *daemon
    command: [serve, store, --data, /data]
    volumes: ["store1:/data"]
  store2:
    <<: *store
    volumes: ["store2:/data"]
  store3:
    <<: *store
    volumes: ["store3:/data"]

  shuffle1: &shuffle
    <<: *daemon
    command: [serve, shuffle]
    ports: ["127.0.0.1:${SLUICE_SHUFFLE1_PORT:-7800}:7700"]
  shuffle2:
    <<: *shuffle
    ports: ["127.0.0.1:${SLUICE_SHUFFLE2_PORT:-7900}:7700"]

  query:
    <<: *daemon
    command: [serve, query]
    # Large results are sorted on disk.
    volumes: ["spill:/tmp"]
    ports:
      - 127.0.0.1:${SLUICE_QUERY_PORT:-7700}:7700
      - 127.0.0.1:${SLUICE_HTTP_PORT:-7780}:7780

volumes:
  reneg:
  store1:
  store2:
  store3:
  spill:
