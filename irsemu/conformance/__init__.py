"""The conformance suite: docs/protocol.md's requirements, tested from outside over gRPC."""
