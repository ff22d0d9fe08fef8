"""The air and the referee. Internal: the public Python API is what `irsemu` exports."""
