"""Running and comparing schemes, and schemes by name."""
