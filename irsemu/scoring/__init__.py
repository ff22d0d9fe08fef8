"""`irsemu score`: one number for a scheme, over a frozen set of tasks."""
