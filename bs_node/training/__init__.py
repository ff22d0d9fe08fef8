"""Learning policies through the same protocol that runs them."""
