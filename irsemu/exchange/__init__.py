"""To and from other tools: channels as arrays, ray tracers' paths, and results read back."""
