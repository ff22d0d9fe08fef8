# Lets the stack reach real hardware. See docs/containers.md.
#   docker compose -f docker-compose.yml -f docker-compose.board.yml up
services:
  # The host's serial device IRSEMU_DEVICE is /dev/board here, and a driver may use the network.
  irs:
    devices: ["${IRSEMU_DEVICE:-/dev/null}:/dev/board"]
    group_add: ["${IRSEMU_DEVICE_GROUP:-dialout}"]
    networks: [surface, bench]

  # IRSEMU_IRS is a board that is a gRPC server of its own. An instrument may use the network,
  # and the host's device IRSEMU_INSTRUMENT_DEVICE, which is /dev/instrument here.
  channel:
    devices: ["${IRSEMU_INSTRUMENT_DEVICE:-/dev/null}:/dev/instrument"]
    group_add: ["${IRSEMU_DEVICE_GROUP:-dialout}"]
    command:
      - --split
      - >-
        serve channel --irs ${IRSEMU_IRS:-irs:50051} --listen 0.0.0.0:50052 --trusted-network
        --idle-exit ${IRSEMU_IDLE_EXIT:-8} --instrument ${IRSEMU_INSTRUMENT:-none}
    networks: [air, surface, bench]

networks:
  bench: {}
