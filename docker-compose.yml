# `docker compose up` compares the schemes across three containers, writes ./results and ends.
# The BS and the board share no network, and no port is published. docs/containers.md has the
# other uses, and the variables that let you run your own files without editing this one.
#
# Each command is one line that irsemu splits into words. As a plain string, podman-compose would
# split it before filling in its variables.
x-node: &node
  build:
    context: .
    target: node
    args:
      BASE: ${IRSEMU_BASE:-python:3.11-slim}
      PIP_OPTIONS: ${IRSEMU_PIP_OPTIONS:-}
      PACKAGES: ${IRSEMU_PACKAGES:-}
  user: ${IRSEMU_USER:-1000:1000}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]

x-base-station: &base-station
  <<: *node
  environment:
    IRSEMU_CHANNEL: channel:50052
    # However the BS ends, it tells the channel, which then ends too, and so does the board.
    IRSEMU_RELEASE_CHANNEL: channel:50052
    # It reads your own channel too, for the plate and the genie.
    IRSEMU_CHANNEL_MODEL: ${IRSEMU_CHANNEL_MODEL:-}

services:
  irs:
    <<: *node
    command:
      - --split
      - >-
        serve irs --board ${IRSEMU_BOARD:-software} --listen 0.0.0.0:50051 --trusted-network
        --idle-exit ${IRSEMU_IDLE_EXIT:-2}
    env_file: ${IRSEMU_SETTINGS:-lab/settings.env}
    networks: [surface]
    volumes: ["./lab:/work/lab:ro,z"]

  channel:
    <<: *node
    command:
      - --split
      - >-
        serve channel --irs irs:50051 --listen 0.0.0.0:50052 --trusted-network
        --idle-exit ${IRSEMU_IDLE_EXIT:-8} --instrument ${IRSEMU_INSTRUMENT:-none}
    environment:
      IRSEMU_CHANNEL_MODEL: ${IRSEMU_CHANNEL_MODEL:-}
    env_file: ${IRSEMU_SETTINGS:-lab/settings.env}
    networks: [air, surface]
    volumes: ["./lab:/work/lab:ro,z"]
    depends_on:
      irs:
        condition: service_started

  bs:
    <<: *base-station
    command: [--split, "${IRSEMU_COMMAND:-compare}"]
    networks: [air]
    volumes: ["./results:/work/results:z", "./lab:/work/lab:ro,z"]
    depends_on:
      channel:
        condition: service_started
      open-results:
        condition: service_completed_successfully

  # A base station that serves the live view: docker compose up live
  live:
    <<: *base-station
    profiles: [live]
    command:
      - --split
      - live --listen 0.0.0.0:8080 --trusted-network ${IRSEMU_LIVE_OPTIONS:-paper}
    # A port cannot be published from an internal network.
    networks: [air, page]
    ports: ["127.0.0.1:${IRSEMU_LIVE_PORT:-8080}:8080"]
    volumes: ["./lab:/work/lab:ro,z"]
    depends_on:
      channel:
        condition: service_started

  # Not a node. If ./results belongs to another user than the BS runs as, this opens it to all,
  # like /tmp, and ends.
  open-results:
    <<: *node
    user: "0:0"
    cap_add: [FOWNER]
    network_mode: none
    volumes: ["./results:/work/results:z"]
    entrypoint: [sh, -c]
    command:
      - '[ "$$(stat -c %u:%g results)" = "$$1" ] || chmod 1777 results'
      - open-results
      - ${IRSEMU_USER:-1000:1000}

networks:
  air:
    internal: true
  surface:
    internal: true
  page: {}
