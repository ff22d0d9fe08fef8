"""Results: their folders, records, statistics and figures."""
