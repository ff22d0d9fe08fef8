# `docker compose up` compares the schemes across three containers, writes ./results and ends.
# The BS and the board share no network, and no port is published. Nodes wait for each other, so
# they may start in any order. See docs/deployment.md.
x-node: &node
  build:
    context: .
    target: node
    args:
      BASE: ${IRSEMU_BASE:-python:3.11-slim}
      PIP_OPTIONS: ${IRSEMU_PIP_OPTIONS:-}
  user: ${IRSEMU_USER:-1000:1000}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]

services:
  irs:
    <<: *node
    command: serve irs --listen 0.0.0.0:50051 --idle-exit 8
    networks: [surface]

  channel:
    <<: *node
    command: serve channel --listen 0.0.0.0:50052 --irs irs:50051 --idle-exit 8
    networks: [air, surface]

  bs:
    <<: *node
    command: compare --channel channel:50052
    networks: [air]
    volumes: ["./results:/work/results:z"]
    depends_on:
      open-results:
        condition: service_completed_successfully

  # Not a node. If ./results belongs to another user than the BS runs as, this opens it to all,
  # like /tmp, and ends.
  open-results:
    <<: *node
    user: "0:0"
    cap_add: [FOWNER]
    network_mode: none
    volumes: ["./results:/work/results:z"]
    entrypoint: [sh, -c]
    command: ['[ "$$(stat -c %u:%g results)" = "${IRSEMU_USER:-1000:1000}" ] || chmod 1777 results']

networks:
  air:
    internal: true
  surface:
    internal: true
