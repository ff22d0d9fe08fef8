"""Several schemes on the same episodes."""
