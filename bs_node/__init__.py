"""The base station. Internal: the public Python API is what `irsemu` exports."""
