"""The gRPC shell around the cores: clients, servers, TLS and traces."""
