"""Making policies: DPIC's training, and the fits of the other learned schemes."""
