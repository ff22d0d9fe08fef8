"""The IRS control board. Internal: the public Python API is what `irsemu` exports."""
